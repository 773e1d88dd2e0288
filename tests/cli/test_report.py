import hierbb as hb
from hierbb.reports.spending import final_evaluations, saving


def test_the_saving_leaves_the_surrogate_out_of_a_chain():
    stages = [hb.Constraint(lambda x: 0.3 - x[0], cost=1), hb.Objective(sum, cost=9)]
    problem = hb.Problem([(0, 1)] * 2, stages)
    options = hb.Options(surrogate=problem)
    result = hb.minimize(problem, budget=300, strategy="int", options=options)
    points = final_evaluations(result.history)
    stopped = sum(point.outcome is hb.Outcome.INTERRUPTED for point in points)
    assert saving(result, points) == 9 * stopped > 0

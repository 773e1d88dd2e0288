"""What the paper reports, for the problems of its Table 1 that are written down here."""

from cases.problems import unconstrained as sized
from cases.problems import unconstrained_small as small

#: Each problem, with the evaluations of KNITRO, which had second derivatives, to about 14 digits.
#: The paper gives no other count by problem.
TABLE_1 = {
    small.ALLINITU: 9,
    sized.arwhead(15): 7,
    small.BARD: 8,
    sized.bdqrtic(10): 11,
    small.BEALE: 9,
    sized.biggs6(): 76,
    small.BOX3: 9,
    small.BRKMCC: 4,
    sized.brownal(10): 8,
    small.BROWNDEN: 9,
    sized.cragglvy(10): 15,
    small.CUBE: 44,
    sized.dixmaank(15): 18,
    small.EXPFIT: 9,
    sized.freuroth(10): 11,
    small.JENSMP: 10,
    small.KOWOSB: 19,
    sized.mancino(10): 4,
    sized.powellsg(4): 20,  # "singular" in the paper
    small.ROSENBR: 29,
    sized.vardim(10): 15,
    small.ZANGWIL2: 2,
}
PROBLEMS = {case.name: case for case in TABLE_1}
#: The problems of Figures 3 to 6, whose runs go on to nine digits.
PLOTTED = ("arwhead", "brownal", "dixmaank", "mancino")
LIMIT = 15_000

#: Table 2, by digits: the totals of Algorithm 1 over all of the paper's problems.
COUNT = 60
EVALUATIONS = {3: 11_609, 6: 13_447}
ILL_CONDITIONED = {3: 106, 6: 177}
ILL = 1e12

"""A Dask cluster as a pool. Only this package imports `distributed`.

Dask takes a task for free to repeat: it drops the result of a worker that retires, and silently
runs the task of a lost one again. A stage is neither. So each submission has a ticket in a
`registry` on the scheduler. A `worker` claims the ticket before it runs the stage, which a repeat
then cannot, and hands the reply to the registry, from which the `pool` collects it.
"""

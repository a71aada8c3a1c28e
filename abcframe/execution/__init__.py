"""Where draws run.

`dispatch` cuts a request into tasks and hands them to a back end as `job`s. Wherever a job lands,
it runs its `task` in a `guard`ed child process, which may crash or hang without harm.
"""

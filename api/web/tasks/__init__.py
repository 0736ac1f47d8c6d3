"""The three tasks of the page: `agents`, `day` and `service`. The last two share the controls of `file_controls`.

A task is a `Task`: a form, and a function that yields the parts of the answer.
"""

from impatient.web.tasks import agents, day, service

TASKS = {task.name: task for task in (agents.TASK, day.TASK, service.TASK)}

"""Reading a model from a few lines of text, and solving it."""

from solplan_planner.readers.load import load_mission
from tests.planner.naive import Naive


def model(domain, problem):
    """The domain's sections start on line 2."""
    return f"(define (domain d)\n{domain})\n(define (problem p) (:domain d)\n{problem})\n"


def read(folder, domain, problem, **options):
    path = folder / "model.pddl"
    path.write_text(model(domain, problem), encoding="utf-8")
    return load_mission(path, **options)


def optimum(mission):
    return Naive(mission).optimum()


def resources(mission):
    return {resource.name: (resource.initial, resource.capacity) for resource in mission.resources}


def variables(mission):
    return {variable.name: tuple(variable.values) for variable in mission.variables}

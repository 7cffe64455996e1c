"""The models behind the workdirs in this folder, which commit 9060372 wrote. Do not edit: they know its code."""

import numpy as np

import alhmc

RUN, CHEAP_RUN = [], []
INPUTS = {"load": alhmc.normal(mean=10, std=2), "limit": alhmc.normal(mean=9, std=0.9), "year": 1}


def bar(load):
    RUN.append(float(load))
    if load > 1e6:
        raise alhmc.ModelError("the bar has torn")
    return {"force": 0.6 * load}


def sized_bar(load, area):
    RUN.append(float(load))
    return {"force": 0.6 * load / area}


def coarse_bar(load):
    CHEAP_RUN.append(float(load))
    return {"force": 0.55 * load}


def shaken(motion):
    RUN.append(float(motion))
    return {"force": np.random.default_rng(motion).normal(6, 1.2)}


def wavy(load):
    RUN.append(float(load))
    return {"force": 0.6 * load + 0.5 * np.sin(2 * load)}


def problem(limit=9.0, limit_state="limit - force", model=bar, **options):
    return alhmc.Problem(INPUTS | {"limit": alhmc.normal(mean=limit, std=0.9)}, limit_state, model=model, **options)


def with_area(area):
    return alhmc.Problem(INPUTS | {"area": area}, "limit - force", model=sized_bar)


def with_closure(area):
    def of_this_area(load):
        return sized_bar(load, area)

    return alhmc.Problem(INPUTS, "limit - force", model=of_this_area)


def with_formula(area):
    return problem(limit_state=f"{area} * limit - force")


def lifetime(**more):
    ageing = problem(limit_state="limit * (1 - 0.01 * year) - force", given=["limit > 7"])
    return alhmc.lifetime(ageing, periods=4, time="year", renewed=["load"], survived=1, **more)


def optimum(make_problem):
    return lambda **more: alhmc.optimize(
        make_problem, cost=lambda area: area, between={"area": (0.8, 1.5)}, beta=2, **more
    )


def evidence(**more):
    return alhmc.active_learning(problem(given=["force > 0", alhmc.measured("limit", 9, std=0.9)]), **more)


def cheap(**more):
    return alhmc.active_learning(problem(model=wavy), cheap=problem(model=coarse_bar), cheap_cost=0.01, **more)


def seeded(**more):
    inputs = {"motion": alhmc.seed(), "limit": INPUTS["limit"]}
    return alhmc.active_learning(alhmc.Problem(inputs, "limit - force", model=shaken), max_calls=50, batch_size=10, **more)


#: Folder: the study, and the number of runs after which its journal was cut, as a kill leaves it.
STUDIES = {
    "lifetime": (lifetime, 14),
    "optimum": (optimum(with_area), 14),
    "optimum_of_closures": (optimum(with_closure), 14),
    "optimum_of_formulas": (optimum(with_formula), 14),
    "sweep_of_closures": (lambda **more: alhmc.sweep(with_closure, [1.0, 1.1], **more), 14),
    "evidence": (evidence, 14),
    "cheap": (cheap, 14),
    "seeded": (seeded, 25),
    "form": (lambda **more: alhmc.form(problem(), **more), 4),
    "importance_sampling": (lambda **more: alhmc.importance_sampling(problem(), **more), 60),
    "finished_lifetime": (lifetime, None),
    "finished_optimum": (optimum(with_area), None),
    "finished_evidence": (evidence, None),
    "finished_form": (lambda **more: alhmc.form(problem(), **more), None),
    "finished_importance_sampling": (lambda **more: alhmc.importance_sampling(problem(), **more), None),
}


def solve(name):
    return STUDIES[name][0](workdir=name, seed=1)

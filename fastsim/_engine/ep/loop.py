"""The loop of expectation propagation, inside reweighted least squares."""

from ..problem import Problem
from ..records import EPState, Iterate, Iteration, Run, best_loss
from .compiled import iterate_compiled, small_cache
from .monitor import GiveUp, Monitor
from .prior import Prior
from .screening import screen_features
from .steps import cost_of_selection, find_cavities, hold_out, max_effect_var, next_state, solve
from .working_set import update_sites, update_working_set


def iterate(
    problem: Problem,
    state: EPState,
    prior: Prior,
    give_up: GiveUp | None = None,
    screen_first: bool = False,
) -> Run:
    """Go on while the held-out loss falls. docs/method.md has the equations of each step."""
    if give_up is None and (cache := small_cache(problem, state)):
        return iterate_compiled(problem, state, prior, cache)
    route = state.working_set.route
    monitor = Monitor(problem, route, give_up, screen_first)
    search_df = 0.0
    while True:
        state, posterior = solve(problem, state)
        cavities = find_cavities(problem, state, posterior, search_df)
        if route == "rows":  # A pass costs little beside such a solve.
            cavities = screen_features(problem, state, posterior, cavities.cavity)
        max_var = max_effect_var(problem, state, posterior, cavities.cavity)
        prior, tilted = prior.learn(cavities, problem.constraints, max_var)
        penalty, search_df = cost_of_selection(problem, state, cavities.cavity, tilted)
        held_out = hold_out(problem, state, posterior, search_df)
        link = problem.likelihood.fit_link(held_out)

        fit = Iterate.of(state, posterior, held_out, best_loss(link), penalty)
        monitor.record(Iteration(state, posterior, cavities, tilted), fit, link)
        if monitor.is_screening_due():
            cavities = screen_features(problem, state, posterior, cavities.cavity)
            prior, tilted = prior.learn(cavities, problem.constraints)
            monitor.record_screening(Iteration(state, posterior, cavities, tilted))
        if monitor.has_ended:
            return monitor.run()

        n_solved = len(posterior.mean)
        working_set = update_sites(problem, cavities, tilted, n_solved)
        working_set = update_working_set(problem, working_set, cavities, n_solved)
        state = next_state(problem, state, working_set, posterior, held_out, link)

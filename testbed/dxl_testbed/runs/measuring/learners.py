"""Which learners really ran, and what a user should know of them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from dxl_agents.learner_spec import LearnerChoice, LearnerSource
from dxl_protocol.wire.messages import INSTALLED
from dxl_receiver.status import AgentStatus, Status
from dxl_testbed.runs.measuring.terms import Terms
from dxl_testbed.runs.measuring.wording import describe_agents
from dxl_testbed.scenario import Experiment
from dxl_testbed.scenario.learners import with_defaults

HARM = 0.01
"""How far the value may be below uniform power's without a warning, as a share of the optimum."""


def learner_that_ran(experiment: Experiment, agent: AgentStatus) -> LearnerChoice | None:
    """Return the learner that an agent ran, with its parameters.

    It is None if the scenario lacks its file.
    """
    asked, name, origin = experiment.learners[agent.slot], agent.learner, agent.origin
    if name is None:
        return asked
    if origin not in ("", INSTALLED):
        if (asked.label, asked.digest) == (name, origin):
            return asked
        same_file = next((each for each in experiment.learners if each.digest == origin), None)
        if same_file is None or not name.isidentifier():
            return None
        return replace(same_file, name=name, parameters=asked.parameters if asked.file else {})
    # Agents before release 1.2 give no origin, so a name is all that there is to go by.
    if name in (asked.label, asked.wire_name) and not (origin and asked.file):
        return asked
    chosen = LearnerChoice.registered(name)
    return with_defaults(chosen) if origin or chosen.source is LearnerSource.BUILT_IN else None


def substitution_warnings(experiment: Experiment, status: Status) -> list[str]:
    """Warn of slots in which a host ran something other than the scenario asked for."""
    slots: dict[str, list[int]] = {}
    for agent in status.agents:
        for text in _substitutions(experiment, agent):
            slots.setdefault(text, []).append(agent.slot)
    return [f"{describe_agents(each)} {text}" for text, each in slots.items()]


def _substitutions(experiment: Experiment, agent: AgentStatus) -> Iterator[str]:
    asked, ran = experiment.learners[agent.slot], learner_that_ran(experiment, agent)
    if ran is None and asked.file and agent.learner == asked.label:
        yield (
            f"ran {asked.label} from a file on their host that is not the scenario's, so "
            "scenario.toml does not repeat this run"
        )
    elif ran is None:
        yield f"ran {agent.learner}, a learner from their host, which scenario.toml lacks"
    elif ran != asked:
        yield f"ran {ran.label}, which their host chose in place of {asked.label}"
    if agent.other_learners:
        earlier = " and ".join(dict.fromkeys(agent.other_learners))
        yield f"changed learners during the run: scenario.toml lacks the earlier {earlier}"


def bypass_warnings(status: Status) -> list[str]:
    """Warn of learners that never met the error which the scenario puts on the gradient."""
    names = dict.fromkeys(agent.learner for agent in status.agents if agent.bypasses_gradient)
    return [
        f"{name} never used observation.gradient, so feedback.gradient_error did not reach it, and "
        "its figures are not those of this noise. Use that field in place of H†PH from pilots and "
        "precision, or set pilot_error or signal_samples"
        for name in names
    ]


def harm_warnings(experiment: Experiment, status: Status, means: Mapping[str, float]) -> list[str]:
    """Warn if learning did worse than none. `means` has the summary's figures."""
    value, uniform, best = (means[f"mean_{name}"] for name in ("value", "uniform_value", "optimum"))
    if uniform - value <= HARM * best:
        return []
    words = Terms.of(experiment).words
    text = (
        f"learning did harm: the second half has {value / best:.1%} of the {words.best} on the "
        f"air, where the {words.uniform}, with no learning, has {uniform / best:.1%}"
    )
    stepped = [agent.learner for agent in status.agents if _has_step(experiment, agent)]
    names = " and ".join(dict.fromkeys(filter(None, stepped)))
    if len({agent.learner for agent in status.agents} - {None}) > 1:
        text += ". Any learner of the mix may be the cause"
        return [f"{text}; learner.each can lower the step of {names}" if names else text]
    advice = f". The step of {names} may not suit this network: try a lower learner.step"
    return [text + advice if names else text]


def _has_step(experiment: Experiment, agent: AgentStatus) -> bool:
    ran = learner_that_ran(experiment, agent)
    return "step" in agent.takes or (ran is not None and "step" in ran.parameters)

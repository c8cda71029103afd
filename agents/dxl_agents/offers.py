"""A host offers files, from which an agent takes the learner only where the scenario names it.

The receiver names a class and the digest of its file. So no file's name travels, and a copy that
has gone stale is never run under the scenario's name.
"""

from collections.abc import Sequence
from pathlib import Path

from dxl_agents.learner_loading import Factory, LearnerError, digest_of, module_name, read_code
from dxl_agents.learner_spec import LearnerChoice, LearnerSource, LearnerSpec
from dxl_protocol.wire.messages import OwnLearner


def load_offered(wanted: OwnLearner, offers: Sequence[Path]) -> LearnerSpec:
    """Load the wanted class from the offered file that has its digest."""
    if not wanted.origin:
        raise LearnerError(
            f"the receiver lacks the scenario's file with {wanted.name}, and so cannot tell it "
            "among those that are offered: copy it to the receiver's host"
        )
    for file in offers:
        code = read_code(file)
        if code is not None and digest_of(code) == wanted.origin:
            spec = LearnerChoice(wanted.name, LearnerSource.FILE, file, code=code).load()
            if not _is_on_offer(spec.factory, file):
                raise LearnerError(f"{wanted.name} in {file} is no learner: it has no update()")
            return spec
    raise LearnerError(
        f"the scenario's {wanted.name} is in a file (SHA-256 {wanted.origin[:8]}…) that this host "
        f"does not offer, as it differs from {' and '.join(map(str, offers))}: copy it here again"
    )


def _is_on_offer(factory: Factory, file: Path) -> bool:
    """Say whether a receiver may have this called. The file may import much that is no learner."""
    is_defined_there = getattr(factory, "__module__", None) == module_name(file)
    return is_defined_there or hasattr(getattr(factory, "func", factory), "update")

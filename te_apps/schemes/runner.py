"""One scheme from decision to decision. The replay and the controller both ask it through this."""

from time import perf_counter

from te_apps.routing.graph import Floats, Mask
from te_apps.schemes.forwarding import Forwarding, Splits
from te_apps.schemes.optimum import Optima
from te_apps.schemes.paths import PathTable
from te_apps.schemes.registry import ORACLE, Recipe, SchemeFault, blamed
from te_apps.schemes.view import SchemeView, read_answer
from topologies.model import Network


class Runner:
    """Holds the scheme's state, its paths and its LPs, and shares them with no other scheme."""

    def __init__(self, recipe: Recipe, network: Network) -> None:
        self.table = PathTable(network, recipe.common["candidates"], recipe.common["disjoint"])
        self.decision_s = self.training_s = 0.0
        self._recipe, self._scheme = recipe, recipe.make()
        self._optima = Optima(Forwarding(self.table))
        self._untrained = self._scheme.train

    def train(self, history: Floats, usable: Mask, reserved: Floats | None = None) -> None:
        """Once, as soon as there is a history."""
        self._optima = self._optima.under(usable)
        if self._untrained and len(history):
            began = perf_counter()
            with blamed(self._recipe.label, " in training"):
                self._untrained(SchemeView(self._optima, history, reserved))
            self._untrained, self.training_s = None, perf_counter() - began

    def decide(
        self,
        history: Floats,
        usable: Mask,
        reserved: Floats | None = None,
        *,
        coming: Floats | None = None,
        when: str = "",
    ) -> Splits:
        """Raises `SchemeFault`. With no history, the scheme is not asked and the IGP has it all.

        Only the oracle is told of the `coming` matrix.
        """
        self.train(history, usable, reserved)
        label = self._recipe.label
        forwarding, sees = self._optima.forwarding, self._recipe.name == ORACLE
        if not (len(history) or sees):
            return forwarding.by_shares({})
        view, began = SchemeView(self._optima, history, reserved), perf_counter()
        with blamed(label, when):
            answer = self._scheme.split(view, coming) if sees else self._scheme.split(view)
        self.decision_s = perf_counter() - began
        try:
            return read_answer(answer, forwarding)
        except Exception as error:  # A user's object may raise anything as it is read.
            raise SchemeFault(f"{label} gave a wrong answer{when}: {error}") from None

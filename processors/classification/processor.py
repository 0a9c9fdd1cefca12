"""The `classify` processor: live probabilities, and one event when the answer is settled."""

from processors.classification import Observer, choose_reference
from processors.classification.verdict import classify, of_layers
from processors.interface import Context, Data, Processor
from processors.results.record import Finding
from processors.results.sample import Classification
from processors.settings import Settings
from tofcore.caveat import Caveat

_MOST_HISTORY = 60
_LEAST_SHOWN = 0.001


class ClassifyProcessor(Processor):
    """Publishes on every update, since a source may be waiting to hear whether to stop."""

    kind = "classify"

    @classmethod
    def prepare(cls, settings: Settings) -> None:
        """Read the reference set and fit its model before the first frame."""
        reference = choose_reference(settings, None)
        _ = reference.scores, reference.likeness

    def start(self, context: Context) -> None:
        choose_reference(context.settings, context.spectrum.polarity)  # refuses a bad file
        self._observer = Observer()
        self._history: list[Data] = list(
            (context.previous or {}).get("view", {}).get("history", ())
        )

    def update(self, context: Context) -> Data:
        finding = classify(self._observer.observe(context), live=True)
        if (unsteady := context.unsteady) and unsteady.is_layered:
            return self._product(of_layers(finding), context)
        self._announce(finding.section, context)
        if (found := finding.section) and (event := context.announced.get("decided")):
            # Once announced, a decision stands until the evidence turns, and does not flicker.
            found.decided = found.label == event["label"] and not found.unfamiliar
            why = f"further counts overturned {event['label']!r}"
            found.undecided_because = None if found.decided else why
            if not found.decided:
                finding.caveats.append(Caveat("overturned", why))
        return self._product(finding, context)

    def look_ahead(self, context: Context) -> None:
        self._observer.observe(context)

    def finish(self, context: Context) -> Data:
        finding = context.analysis.classification
        self._announce(finding.section, context)
        return self._product(finding, context)

    def _announce(self, found: Classification | None, context: Context) -> None:
        if found and found.decided and context.frame:
            facts = {"label": found.label, "probability": found.probability, "ions": found.ions}
            shots = context.spectrum.shots
            context.announce("decided", {"event": "decided", **facts, "shots": shots})
        if found and (event := context.announced.get("decided")) and event["label"] == found.label:
            found.decided_at_shots = event["shots"]

    def _product(self, finding: Finding[Classification], context: Context) -> Data:
        product = finding.as_product("classification")
        if (found := finding.section) is None:
            return product
        shown = {k: round(p, 4) for k, p in found.probabilities.items() if p >= _LEAST_SHOWN}
        point = {"shots": context.spectrum.shots, "frame": context.frame, "probabilities": shown}
        product["view"]["history"] = [*self._history, point]
        # Points are kept at even steps of log time, where the answer forms.
        if not self._history or context.frame >= 1.15 * self._history[-1]["frame"]:
            self._history.append(point)
        if len(self._history) >= _MOST_HISTORY:
            self._history = self._history[::2]
        return product

"""The `classify` processor: live probabilities, and one event when the answer is settled."""

from typing import Any

from processors.classification import Observer, choose_reference
from processors.classification.verdict import DECIDED_AT_END, DECIDED_LIVE, make_product
from processors.interface import Context, Data, Processor
from processors.settings import Settings

_MOST_HISTORY = 60
_LEAST_SHOWN = 0.001


class ClassifyProcessor(Processor):
    """Publishes on every update, since a source may be waiting to hear whether to stop."""

    kind = "classify"

    @classmethod
    def prepare(cls, settings: Settings) -> None:
        """Read the reference set and fit its model before the first frame."""
        _ = choose_reference(settings, None).scores

    def start(self, context: Context) -> None:
        choose_reference(context.settings, context.spectrum.polarity)  # refuses a bad file
        self._observer = Observer()
        self._history: list[Data] = list(
            (context.previous or {}).get("view", {}).get("history", ())
        )

    def update(self, context: Context) -> Data:
        product = make_product(self._observer.observe(context), DECIDED_LIVE)
        self._record(product, context)
        if (found := product["classification"]) and (event := context.announced.get("decided")):
            # Once announced, a decision stands until the evidence turns, and does not flicker.
            found["decided"] = found["label"] == event["label"]
            if not found["decided"]:
                product["warnings"].append(f"further counts overturned {event['label']!r}")
        return product

    def finish(self, context: Context) -> Data:
        product = make_product(self._observer.observe(context, final=True), DECIDED_AT_END)
        self._record(product, context)
        return product

    def _record(self, product: dict[str, Any], context: Context) -> None:
        if (found := product["classification"]) is None:
            return
        shots = context.spectrum.shots
        if found["decided"] and context.frame:
            facts = {key: found[key] for key in ("label", "probability", "ions")}
            context.announce("decided", {"event": "decided", **facts, "shots": shots})
        if (event := context.announced.get("decided")) and event["label"] == found["label"]:
            found["decided_at_shots"] = event["shots"]

        shown = {k: round(p, 4) for k, p in found["probabilities"].items() if p >= _LEAST_SHOWN}
        point = {"shots": shots, "frame": context.frame, "probabilities": shown}
        product["view"]["history"] = [*self._history, point]
        # Points are kept at even steps of log time, where the answer forms.
        if not self._history or context.frame >= 1.15 * self._history[-1]["frame"]:
            self._history.append(point)
        if len(self._history) >= _MOST_HISTORY:
            self._history = self._history[::2]

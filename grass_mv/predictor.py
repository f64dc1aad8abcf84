"""The public class for running loops."""

from dataclasses import asdict
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from grass_mv.arrays import EPSILON, TINY, Array, Operator, is_lazy
from grass_mv.curves.estimate import FARTHEST_APART
from grass_mv.embeddings.hosts import EmbeddedHost, host_by_class
from grass_mv.embeddings.recognition import read_host
from grass_mv.geometry.jets import compressed
from grass_mv.geometry.manifolds import UserManifold
from grass_mv.inputs.containers import read_integer, read_numbers
from grass_mv.inputs.forms import Form, host_form
from grass_mv.inputs.operators import is_changing, read_inner_product
from grass_mv.inputs.periods import ROUNDINGS
from grass_mv.inputs.samples import packing_host, read_space, refuse_complex_on_real
from grass_mv.pickling import PickledByPublicName
from grass_mv.prediction.replay import REPLAYED, Forecast, forecast, is_untested
from grass_mv.prediction.tracks import HostTrack, LiftedTrack, SubspaceTrack, host_track
from grass_mv.selection.jumps import SUDDEN
from grass_mv.tall.chunks import refuse_on_dask

SAME_STEP = 1e-9
"""Steps that are this near, as a share of the history's extent, are one step repeated."""


class _Window(NamedTuple):
    """The newest points in the chart around the very newest."""

    tangents: Array
    features: Array
    """A few numbers for each, with the same lengths of all combinations."""


class Predictor(PickledByPublicName):
    """Guess the next subspace of a sequence from the ones so far.

    The guess is exp(Σⱼ wⱼ log Uⱼ) around the newest point. The weights come from a polynomial,
    from linear prediction, or from fitting the new descriptor by the old ones: whichever did best
    when the last steps are replayed. Unless that clearly beats it, the guess is the last point.

    Parameters
    ----------
    history : int
        The most points that are kept.
    manifold : geomstats space or pymanopt manifold, optional
        Points then come and go in its form.

    References
    ----------
    Polack, Dusson, Stamm and Lipparini, "Grassmann extrapolation of density matrices for
    Born-Oppenheimer molecular dynamics", J. Chem. Theory Comput. 17, 2021.

    Examples
    --------
    >>> import numpy as np
    >>> from grass_mv import subspace_error
    >>> line = lambda t: np.array([[1.0], [np.sin(t)], [t * t]])
    >>> guess = Predictor()
    >>> for t in np.arange(12) / 50:
    ...     guess.add(t, line(t))
    >>> subspace_error(guess.predict(0.24), line(0.24)) < 1e-9
    True
    """

    def __init__(self, history: int = 20, manifold: UserManifold = None) -> None:
        self._history = read_integer(history, "history", 1, np.inf, "it must keep a point")
        if manifold is not None and host_form(manifold) is None:
            host_by_class(manifold)  # A wrong object should fail here, not in the loop.
        self._manifold, self._packer = manifold, packing_host(manifold)
        self._track: SubspaceTrack | HostTrack | LiftedTrack | None = None
        self._shape: tuple[int, ...] = ()
        self._places: list[Array] = []
        self._points: list[Array] = []
        self._window: _Window | None = None

    def __repr__(self) -> str:
        return f"<Predictor: {len(self._points)} of {self._history} points>"

    def _read_place(self, at: ArrayLike) -> Array:
        place = np.asarray(read_numbers(at, "at"))
        place = np.array(place, np.result_type(place, float))
        if not place.size or not np.isfinite(place).all():
            raise ValueError("at is empty, or contains NaN or infinity.")
        if self._places and place.squeeze().shape != self._places[-1].shape:
            raise ValueError(
                f"at has shape {place.shape}, but the steps so far had {self._places[-1].shape}."
            )
        return place.squeeze()

    def _read_overlap(self, at: ArrayLike, inner_product: Operator) -> Operator:
        given = inner_product(at) if is_changing(inner_product) else inner_product
        if isinstance(self._track, SubspaceTrack) and self._track.form.k == 1:
            return read_inner_product(given, self._track.form.n)
        if self._track is not None and given is not None:
            raise ValueError("inner_product needs a Grassmannian that is no product.")
        return given

    def _offsets(self, place: Array) -> tuple[Array, Array]:
        """Return the earlier places less this one, shape (steps, size), and which are the same."""
        offsets = np.reshape(self._places, (len(self._places), -1)) - place.ravel()
        if offsets.shape[1] > 1 or offsets.dtype != float:
            offsets = compressed(offsets)
        distances = np.linalg.norm(offsets, axis=1)
        rounding = ROUNDINGS * EPSILON * np.linalg.norm(place)
        return offsets, distances <= SAME_STEP * distances.max() + rounding

    def add(self, at: ArrayLike, point: ArrayLike, inner_product: Operator = None) -> None:
        """Append a copy of a point.

        A repeated step replaces the earlier one. After a jump, the history starts anew.

        Parameters
        ----------
        at : float or array_like
            A number such as the time, or an array of one fixed shape that describes the step.
        point : array_like
            A basis (n, p), a vector, a projector, a density matrix, or a point of the manifold.
        inner_product : (n, n) or (n,) array, sparse matrix or LinearOperator, optional
            The overlap at this step. Default: the last one that was given.
        """
        point = self._packer.pack(point, "point") if self._packer else point
        place, array = self._read_place(at), read_numbers(point, "point")
        overlap = self._read_overlap(at, inner_product)
        if is_lazy(array):
            raise refuse_on_dask("Predictor")
        track = self._track
        if track is None:
            space = read_space([array], "point", place, self._manifold, overlap)
            overlap = space.inner_product and space.inner_product.fixed
            if space.host:
                track = host_track(space.host)
            else:
                assert space.form
                track = SubspaceTrack(space.form, lowdin=isinstance(overlap, np.ndarray))
        elif array.shape != self._shape:
            raise ValueError(
                f"point has shape {array.shape}, but the points so far had {self._shape}."
            )
        host = None if isinstance(track, SubspaceTrack) else track.host
        refuse_complex_on_real(self._manifold, host, [array])
        kept = track.keep(array, overlap)
        self._track, self._shape = track, array.shape
        keep = np.flatnonzero(~self._offsets(place)[1]).tolist() if self._places else []
        self._places = [*(self._places[i] for i in keep), place][-self._history :]
        self._points = [*(self._points[i] for i in keep), kept][-self._history :]
        self._look_back()

    def _look_back(self) -> None:
        """Put the points in the chart around the newest, and forget those beyond it or a jump."""
        assert self._track
        base, tangents = self._points[-1], self._track.coordinates(np.array(self._points))
        features = compressed(tangents)
        longest = int(np.linalg.norm(features, axis=1).argmax())
        size = max(float(np.linalg.norm(features[longest])), TINY)
        features *= self._track.length(base, tangents[longest]) / size
        count = 1 if self._has_jumped(features) else len(tangents)
        self._places, self._points = self._places[-count:], self._points[-count:]
        self._window = _Window(tangents[-count:], features[-count:])

    def _has_jumped(self, features: Array) -> bool:
        """Tell whether the last step is far longer than the few before lead one to expect."""
        recent = features[-REPLAYED - 2 :]
        steps = np.linalg.norm(np.diff(recent, axis=0), axis=1)
        if len(steps) < 2:
            return False
        places = np.reshape(self._places[-len(recent) :], (len(recent), -1))
        widths = np.linalg.norm(np.diff(places, axis=0), axis=1)
        return bool(steps[-1] > SUDDEN * (steps * np.maximum(widths[-1] / widths, 1))[:-1].max())

    def _forecast(self, at: ArrayLike) -> Forecast:
        assert self._window
        offsets, same = self._offsets(self._read_place(at))
        if same.any():
            weights = np.eye(len(same))[np.flatnonzero(same)[-1]]
            return Forecast(weights, 0.0 if len(same) > 1 else np.nan)
        return forecast(offsets, self._window.features)

    def predict(self, at: ArrayLike, inner_product: Operator = None) -> Array:
        """Return the guess for a step, in the form that the points had.

        Parameters
        ----------
        at : float or array_like
            As for `add`.
        inner_product : optional
            The overlap at the new step, in which the guess is orthonormal. Default: the last one.
        """
        if self._track is None or self._window is None:
            raise ValueError("There is nothing to predict from. Call add with a first point.")
        track, base, best = self._track, self._points[-1], self._forecast(at)
        overlap = self._read_overlap(at, inner_product)
        tangent = np.tensordot(best.weights, self._window.tangents, 1)
        last = track.unmoved(base, overlap) if isinstance(track, SubspaceTrack) else 0 * tangent
        if not track.length(base, tangent - last) >= best.least_move:
            tangent = last
        guess = np.reshape(track.result(base, tangent, overlap), self._shape)
        return self._packer.unpack(guess) if self._packer else guess[()]

    def error_estimate(self, at: ArrayLike) -> float:
        """Return the error expected of `predict`, or nan until the history can tell.

        It is in the measure of `subspace_error` or, on another manifold, of its distance. Points at
        rest tell nothing, nor do steps that have never moved in the direction of the new one.
        """
        if self._window is None:
            return np.nan
        best = self._forecast(at)
        moves = np.linalg.norm(best.weights @ self._window.features) >= best.least_move
        error = best.error if moves else best.error_of_last
        offsets, same = self._offsets(self._read_place(at))
        size = 1 if isinstance(self._track, SubspaceTrack) else np.abs(self._points[-1]).max()
        if not same.any() and is_untested(offsets, self._window.features, error, size):
            return np.nan
        if isinstance(self._track, SubspaceTrack):
            return float(np.minimum(error + EPSILON * ROUNDINGS, FARTHEST_APART))
        return float(error)

    def __getstate__(self) -> dict[str, Any]:
        names = "history", "manifold", "shape", "places", "points"
        state = {name: getattr(self, f"_{name}") for name in names}
        if isinstance(track := self._track, SubspaceTrack):
            state.update(form=asdict(track.form), lowdin=track.lowdin, overlap=track.overlap)
        return {"version": 3, "is_lifted": isinstance(track, LiftedTrack), **state}

    def _restored_track(self, state: dict[str, Any]) -> HostTrack | LiftedTrack:
        """Return the track for the points of a pickle, which may be kept as their arrays."""
        known = host_by_class(self._manifold)
        # Version 2 kept arrays wherever the class had no sound log, and version 1 never did.
        by_class = isinstance(known, EmbeddedHost) and not known.has_sound_log
        if state.get("is_lifted", by_class and state["version"] == 2):
            return LiftedTrack(cast(EmbeddedHost, read_host(self._manifold)))
        track = host_track(read_host(self._manifold, self._points))
        if isinstance(track, LiftedTrack):
            self._points = [track.host.embedding.lift(point) for point in self._points]
        return track

    def __setstate__(self, state: dict[str, Any]) -> None:
        Predictor.__init__(self, state["history"], state["manifold"])
        self._shape = state["shape"]
        self._places, self._points = list(state["places"]), list(state["points"])
        if "form" in state:
            self._track = SubspaceTrack(Form(**state["form"]), state["lowdin"], state["overlap"])
        elif self._points:
            self._track = self._restored_track(state)
        if self._points:
            self._look_back()

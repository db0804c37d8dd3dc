"""Seeded marine ice on a rough bed: pinning points, lakes, cliffs, nunataks, tongues and bergs."""

from dataclasses import dataclass

import numpy as np

import cryofem

LENGTH, WIDTH = 80e3, 48e3
FASTEST_ICE = 5e4  # m/yr, in a surge
_DRAUGHT = 910 / 1028


@dataclass(frozen=True)
class Placing:
    """A turn about the origin after a mirroring, and then a shift."""

    degrees: float = 0.0
    mirrored: bool = False
    shift: tuple[float, float] = (0.0, 0.0)

    def matrix(self, dimension):
        if dimension == 1:
            return np.array([[-1.0 if self.mirrored else 1.0]])
        cosine, sine = np.cos(np.radians(self.degrees)), np.sin(np.radians(self.degrees))
        return np.array([[cosine, -sine], [sine, cosine]]) * [1, -1 if self.mirrored else 1]

    def forth(self, points):
        dimension = points.shape[1]
        return points @ self.matrix(dimension).T + self.shift[:dimension]

    def back(self, x):
        return self.matrix(len(x)).T @ (x.T - self.shift[: len(x)]).T


class RoughIce:
    """Land lies at x = 0, and the sea towards x = `LENGTH`. A flowline runs along the middle."""

    def __init__(self, seed):
        self._seed, self._random = seed, (random := np.random.default_rng(seed))
        self._relief, self._edge, self._swell = (self._waves(size) for size in (6e3, 8e3, 10e3))
        self._roughness, self._depth = random.uniform(50, 250), random.uniform(300, 900)
        self._divide, self._shelf = random.uniform(500, 1100), random.uniform(80, 400)
        self._front = random.uniform(28e3, 68e3)  # the nearer ones are grounded cliffs
        self._shoals, self._bergs = self._spots(35e3, 75e3, 6), self._spots(55e3, 80e3, 3)
        self._lakes, self._nunataks = self._spots(3e3, 25e3, 2), self._spots(0, 45e3, 3)
        self._holes = self._spots(35e3, 70e3, 2)
        self._keel = random.uniform(-20, 120)
        self._tongue = random.uniform([10e3, 1.5e3, 2], [38e3, 6e3, 60])  # y, half width, thickness
        self.mass_balance, self.shelf_melt = random.uniform([-1, 0], [2, 30])
        self.flow_law = cryofem.Glen(10 ** random.uniform(-18, -17))
        self.friction = [
            cryofem.LinearFriction(10 ** random.uniform(2.5, 4)),
            cryofem.Weertman(10 ** random.uniform(4, 4.7)),
            cryofem.Budd(10 ** random.uniform(0.7, 1.5), 1),
        ][seed % 3]
        self.flanks = str(random.choice(["free-slip", "no-slip"]))

    def _waves(self, shortest):
        random = self._random
        lengths = shortest * 8 ** random.uniform(size=12)
        angles, phases = random.uniform(0, 2 * np.pi, (2, 12))
        numbers = 2 * np.pi / lengths * np.array([np.cos(angles), np.sin(angles)])
        return lambda x: np.sin(x.T @ numbers + phases).sum(axis=1) / np.sqrt(6)

    def _spots(self, nearest, furthest, most):
        """1 within a few random discs, falling steeply to 0 around them."""
        count = self._random.integers(most + 1)
        *centres, radii = self._random.uniform(
            [nearest, 0, 2e3], [furthest, WIDTH, 6e3], (count, 3)
        ).T
        centres[1][:1] = WIDTH / 2

        def spots(x):
            distances = np.linalg.norm(x[:, :, None] - np.array(centres)[:, None], axis=0)
            return np.clip(2 - 2 * distances / radii, 0, 1).max(axis=1, initial=0)

        return spots

    def maps(self, x):
        """The bed and the thickness."""
        x = np.vstack([x, np.full(x.shape[1], WIDTH / 2)])[:2]
        bed = np.interp(x[0], [0, 12e3, 45e3], [250, 100, -self._depth])
        bed += self._roughness * self._relief(x) * np.interp(x[0], [0, 20e3], [0.3, 1])
        shelf = self._shelf * np.interp(x[0], [30e3, LENGTH], [1.5, 0.6]) * (1 + self._swell(x) / 8)
        freeboard = (1 - _DRAUGHT) * shelf
        surface = freeboard + self._divide * np.clip(1 - x[0] / 36e3, 0, 1) ** 0.7
        bed += self._shoals(x) * np.maximum(self._keel - _DRAUGHT * shelf - bed, 0)
        bed += self._nunataks(x) * np.maximum(surface + 100 - bed, 0)
        thickness = np.clip(surface - bed, 0, surface / (1 - _DRAUGHT))
        bed -= self._lakes(x) * np.maximum(bed + 1.1 * thickness, 0) * (x[0] > 20e3)
        hollows = self._lakes(x) * np.maximum(bed + 300, 0) * (thickness > 0) * (x[0] <= 20e3)
        bed, thickness = bed - hollows, thickness + hollows
        is_ice = (x[0] < self._front + 5e3 * self._edge(x)) & (self._holes(x) < 0.5)
        middle, half_width, tongue = self._tongue
        beyond = np.where(np.abs(x[1] - middle) < half_width, tongue, 0) * (x[0] < 74e3)
        beyond = np.where(self._bergs(x) > 0.3, shelf, beyond) * (bed < -50)
        return bed, np.where(is_ice | (x[0] < 20e3), thickness, beyond)

    def footprint(self, dimension):
        plain = (
            cryofem.interval(LENGTH, 2e3)
            if dimension == 1
            else cryofem.rectangle(LENGTH, WIDTH, 4e3)
        )
        points = plain.points.copy()
        is_inner = (points > 1) & (points < np.array([LENGTH, WIDTH])[:dimension] - 1)
        jitter = np.random.default_rng(self._seed).uniform(-1, 1, points.shape)
        return cryofem.Footprint(
            points + 400 * dimension * jitter * is_inner, plain.cells, plain.boundaries
        )

    def sheet(self, model, dimension=2, placing=None, comm=None, layers=1, **options):
        placing, plain = placing or Placing(), self.footprint(dimension)
        mesh = cryofem.ExtrudedMesh(
            cryofem.Footprint(placing.forth(plain.points), plain.cells, plain.boundaries),
            layers,
            base=lambda x: self.maps(placing.back(x))[0],
            thickness=lambda x: self.maps(placing.back(x))[1],
            **({} if comm is None else {"comm": comm}),
        )
        sides = {"left": "no-slip"} | dict.fromkeys(
            ["front", "back"][: 2 * dimension - 2], self.flanks
        )
        flow = model(mesh, self.flow_law, friction=self.friction, sides=sides, **options)
        return cryofem.IceSheet(flow, mass_balance=self.mass_balance, shelf_melt=self.shelf_melt)

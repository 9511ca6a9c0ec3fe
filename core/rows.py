"""What a fit is given."""

from dataclasses import dataclass, replace

from core.numerics.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Rows:
    """Finite inputs X [n, D] and their targets y [n]."""

    X: Array
    y: Array

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, which: Indices | slice) -> "Rows":
        """Some of the rows, with all that belongs to them."""
        return replace(self, X=self.X[which], y=self.y[which])

    @property
    def n_inputs(self) -> int:
        return int(self.X.shape[1])

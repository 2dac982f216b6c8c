"""The columns of drawn panels, on which a study's model is evaluated."""

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.formula.columns import Columns
from hospido_mc.formula.syntax import Node

# The revision of mean(v) in a study's model. Revision 1 counted the periods before 1 too.
UNIT_MEANS_REVISION = 2


class DrawnColumns(Columns):
    """The columns of drawn panels, whose rows before period 1 serve only to supply lags."""

    def unit_means(self, node: Node) -> Floats:
        """Return each unit's mean of the expression over periods 1 to T, (units,).

        Earlier periods are left out, so that mean(v) is the same in a design's model and its index.
        """
        return self._means_by_unit(np.where(self.time >= 1, self.numbers(node), np.nan))

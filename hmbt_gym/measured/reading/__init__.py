"""Tables as people save them.

`sources` opens a file or an object, `cells` splits text into rows, `sheet` finds the header and the captures among
those, and `columns` finds the powers. `powers` joins these, and `labels` reads the groups.
"""

from hmbt_gym.measured.reading.labels import joined, labels_of
from hmbt_gym.measured.reading.powers import Powers, Table, read_table, warn
from hmbt_gym.measured.reading.sources import file_of

__all__ = ["Powers", "Table", "file_of", "joined", "labels_of", "read_table", "warn"]

from ._layout import arrange as arrange
from ._style import save_figure as save_figure
from ._style import theme as theme
from ._tables import write_table as write_table

from ._contents import Contents as Contents
from ._contents import Scored as Scored
from ._contents import Trust as Trust
from ._explorer import drawn as drawn
from ._html import drawing as drawing
from ._html import is_report as is_report
from ._html import write_page as write_page
from ._paper import paper_sections as paper_sections

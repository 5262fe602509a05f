"""``normfield.read``."""

from typing import Any

from normfield.cohort import Cohort
from normfield.inputs import Tables, remembering


def read(*tables: Tables, **reading: Any) -> Cohort:
    """Read tables as one cohort, as ``normfield inspect`` does.

    Most options can be left out. What was recognised in their place is logged.

    Args:
        *tables: Paths of tables or of a FreeSurfer subjects folder, or data frames.
        **reading: The reading options, which are named after the reading flags.

    Keyword Args:
        subject (str | list): The column of subject ids, or several that together make the id.
        time (str): The column of ages, other numbers or dates that orders a subject's visits.
        time_unit (str): What that column holds: ``years``, ``months``, ``weeks``, ``days`` or
            ``dates``.
        date_order (str): How to read a date such as 01/02/2024: ``dmy``, ``mdy`` or ``ymd``.
        visit_order (list): The labels of the visits, from first to last.
        site (str | list): The column of sites or scanners, or several that together make the site.
        covariates (list): Tables or BIDS folders to join to the visits.
        categorical (list): Columns whose numbers are codes for categories.
        regions (list): The columns of measurements, as names or as patterns such as ``lh_*``.
        measure (str | list): Which to take where a table has several: ``thickness``, ``area``,
            ``volume`` or ``subcortical``.
        icv (str): The column of intracranial volumes by which to divide volumes, or ``auto``.
        region_column (str): In a long table, the column that names the region.
        value_column (str): In a long table, the column of measurements.
        atlas (str): The atlas that says which regions are neighbours: ``dk``, ``dkt``,
            ``destrieux`` or ``aseg``.
        graph (str | DataFrame): Neighbours, as the columns ``a,b[,weight]`` or a labelled matrix.
        coords (str | DataFrame): Coordinates, as the columns ``region,x[,y[,z]]``, or meshes.
        images (str | list): The column of image paths, or one column for each hemisphere.
        mask (str | list): An image of the voxels or vertices to use.
        duplicates (str): What to do where a visit has rows that differ: ``refuse``, ``mean`` or
            ``drop``.
        keep (list): What not to set aside: ``nonpositive`` values, missing-value ``codes``,
            ``comments`` or ``summaries``.
        encoding (str): The encoding of text files that are not Unicode.
        decimal (str): The decimal mark, where a file leaves it in doubt.

    Returns:
        The cohort. It remembers how it was read, so a model fitted to it reads new files alike.

    Raises:
        InputError: If the tables cannot be read without guessing.

    Examples:
        >>> cohort = normfield.read("cohort.csv", regions="lh_*")
        >>> cohort.visit_counts.max().item()
        3
    """
    return remembering(tables, reading)

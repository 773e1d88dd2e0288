"""The searches that `Options` can add to any strategy."""

from hierbb.mads.iteration import Search
from hierbb.mads.searches.global_search import LatinSearch, NeighbourhoodSearch
from hierbb.mads.searches.kriging import KrigingSearch
from hierbb.mads.searches.rbf import RadialSearch
from hierbb.mads.searches.static_surrogate import StaticSurrogate, SurrogateSearch
from hierbb.mads.searches.user import OwnSearch
from hierbb.mads.state import Core

NAMED = {
    "latin": LatinSearch,
    "vns": NeighbourhoodSearch,
    "rbf": RadialSearch,
    "kriging": KrigingSearch,
}


def optional_searches(core: Core) -> list[Search]:
    """Fresh searches for one descent, in the order in which the options list them."""
    guided: list[Search] = (
        [SurrogateSearch(core.guide)] if isinstance(core.guide, StaticSurrogate) else []
    )
    return guided + [
        NAMED[search]() if isinstance(search, str) else OwnSearch(core, search)
        for search in core.options.searches
    ]

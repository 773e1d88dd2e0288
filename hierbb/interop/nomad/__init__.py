"""NOMAD's parameter files, after the source of NOMAD 4.5.1 (github.com/bbopt/nomad).

`syntax` reads the lines, and `names` sorts their parameters. `translation` turns them into the
tables of a problem file, with `variables` and `blackbox`. `files` writes what NOMAD would.
"""

from hierbb.interop.nomad.files import OutputFiles
from hierbb.interop.nomad.syntax import is_parameter_file
from hierbb.interop.nomad.translation import Translation, translate

__all__ = ["OutputFiles", "Translation", "is_parameter_file", "translate"]

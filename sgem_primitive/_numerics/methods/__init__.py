"""The mitigation methods. A new one takes a file here and an entry in ``METHODS``."""

from .base import Method
from .gem import Gem
from .pooled import Pooled
from .sgem import Sgem
from .spam import Spam

METHODS: dict[str, Method] = {method.name: method for method in (Pooled(), Sgem(), Gem(), Spam())}

__all__ = ["METHODS", "Method"]

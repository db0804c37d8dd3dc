"""A public class is a thin front on an internal object, whose members the package may use."""


class Front[T]:
    _inner: T


def behind[T](front: Front[T]) -> T:
    return front._inner  # noqa: SLF001

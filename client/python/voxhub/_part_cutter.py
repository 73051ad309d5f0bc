from ._wire import Message, message


class PartCutter:
    """This cuts a message into parts, between which live frames can go."""

    def __init__(self, whole: Message) -> None:
        self._data: bytes = whole.SerializeToString()
        self._offset = 0

    @property
    def bytes_left(self) -> int:
        return len(self._data) - self._offset

    def next(self, max_bytes: int) -> Message:
        data = self._data[self._offset : self._offset + max_bytes]
        self._offset += len(data)
        return message("RobotMessage", part={"data": data, "is_last": not self.bytes_left})

    def rewind(self) -> None:
        self._offset = 0

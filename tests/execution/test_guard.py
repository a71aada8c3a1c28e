"""A guarded child may end at any moment."""

import os
import signal
import struct
import sys
import threading
from contextlib import suppress

import cloudpickle

from abcframe.execution.guard import Guard, LostChildError


def die_while_sending():
    """What a kill leaves in the pipe when it comes halfway through a large result."""
    frame = sys._getframe()
    while "result_queue" not in frame.f_locals:
        frame = frame.f_back
    os.write(frame.f_locals["result_queue"]._writer.fileno(), struct.pack("!i", 1000) + b"part")
    os.kill(os.getpid(), signal.SIGKILL)


def test_a_child_that_dies_halfway_through_its_result_is_lost_and_replaced():
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    guard, seen = Guard(1), []

    def calls():
        with suppress(LostChildError):
            seen.append(guard.call(die_while_sending))
        seen.append(guard.call(int))
        guard.close()

    thread = threading.Thread(target=calls, daemon=True)
    thread.start()
    thread.join(60)
    assert seen == [0]

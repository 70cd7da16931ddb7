"""
Usage: python3 -m timed_device FUSE_FD IMAGE_FD TIMING_AS_JSON. It ends when its mount has gone.

It speaks the protocol of <linux/fuse.h> itself, because it must hold many requests at once and
answer them in an order and at times of its own.
"""

import errno
import json
import os
import select
import stat
import struct
import sys
import time
from contextlib import suppress

from .mechanism import Mechanism, Request, Timing

LOOKUP, FORGET, GETATTR, SETATTR, OPEN, READ, WRITE = 1, 2, 3, 4, 14, 15, 16
RELEASE, FSYNC, INIT, INTERRUPT, BATCH_FORGET = 18, 20, 26, 36, 42
ASYNC_READ, BIG_WRITES, ASYNC_DIO, MAX_PAGES = 1 << 0, 1 << 5, 1 << 15, 1 << 22
FOPEN_DIRECT_IO = 1
HEADER_BYTES, WRITE_HEADER_BYTES, MAX_WRITE_BYTES = 40, 40, 1 << 20
MAX_IN_FLIGHT = 1024
VALID_S = 1 << 30
ROOT, DEVICE, CONTROL = 1, 2, 3
NODES = {b"device\0": DEVICE, b"control\0": CONTROL}
# A shorter sleep would take longer than was asked.
LEAST_SLEEP_S = 100e-6

Reply = tuple[int, bytes]  # the request's number, and what to answer


class Server:
    def __init__(self, fuse: int, image: int, timing: Timing) -> None:
        self.fuse, self.image = fuse, image
        self.mechanism = Mechanism(timing, os.fstat(image).st_size, time.monotonic())
        self.buffer = memoryview(bytearray(MAX_WRITE_BYTES + 4096))
        self.waiting: list[Request] = []
        self.replies: list[Reply] = []  # one for each that waits
        self.serving: Reply | None = None
        self.report = b""

    def run(self) -> None:
        while True:
            left_s = self.advance()
            if select.select([self.fuse], [], [], left_s)[0]:
                with suppress(BlockingIOError):
                    while True:
                        self.take(self.buffer[:os.readv(self.fuse, [self.buffer])])

    def advance(self) -> float | None:
        """Answers what is due. Returns how long it is until more is, if anything waits."""
        while True:
            now_s = time.monotonic()
            if self.serving:
                if (left_s := self.mechanism.free_s - now_s) > LEAST_SLEEP_S:
                    return left_s
                self.reply(*self.serving)
                self.serving = None
            if not self.waiting:
                return None
            index = self.mechanism.choose(self.waiting, now_s)
            self.mechanism.serve(self.waiting.pop(index))
            self.serving = self.replies.pop(index)

    def reply(self, number: int, answer: bytes = b"", error: int = 0) -> None:
        with suppress(FileNotFoundError):  # it was interrupted
            os.writev(self.fuse, [struct.pack("=IiQ", 16 + len(answer), -error, number), answer])

    def attributes(self, node: int) -> bytes:
        mode = stat.S_IFDIR | 0o755 if node == ROOT else stat.S_IFREG | 0o666
        size = self.mechanism.size if node == DEVICE else 0
        return struct.pack("=QQ44xII20x", node, size, mode, 1)

    def take(self, message: memoryview) -> None:
        opcode, number, node = struct.unpack_from("=4xIQQ", message)
        body = message[HEADER_BYTES:]
        if opcode in (READ, WRITE, FSYNC) and node == DEVICE:
            self.queue(opcode, number, body)
        elif opcode == READ:
            self.reply(number, self.read_control(*struct.unpack_from("=8xQI", body)))
        elif opcode == WRITE:
            command = bytes(body[WRITE_HEADER_BYTES:])
            if self.obey(command.strip()):
                self.reply(number, struct.pack("=I4x", len(command)))
            else:
                self.reply(number, error=errno.EINVAL)
        elif opcode == INIT:
            flags = ASYNC_READ | BIG_WRITES | ASYNC_DIO | MAX_PAGES
            self.reply(number, struct.pack("=IIIIHHIIH34x", 7, 31, 0, flags, MAX_IN_FLIGHT,
                                           MAX_IN_FLIGHT, MAX_WRITE_BYTES, 1,
                                           MAX_WRITE_BYTES // 4096))
        elif opcode == LOOKUP and (found := NODES.get(bytes(body))):
            self.reply(number, struct.pack("=Q8xQQ8x", found, VALID_S, VALID_S)
                       + self.attributes(found))
        elif opcode in (GETATTR, SETATTR):
            self.reply(number, struct.pack("=Q8x", VALID_S) + self.attributes(node))
        elif opcode == OPEN:
            self.reply(number, struct.pack("=8xI4x", FOPEN_DIRECT_IO))
        elif opcode == RELEASE:
            self.reply(number)
        elif opcode not in (FORGET, BATCH_FORGET, INTERRUPT):
            self.reply(number, error=errno.ENOENT if opcode == LOOKUP else errno.ENOSYS)

    def queue(self, opcode: int, number: int, body: memoryview) -> None:
        """The bytes move at once. Only the answer waits."""
        offset, length = (0, 0) if opcode == FSYNC else struct.unpack_from("=8xQI", body)
        answer = b""
        if opcode == READ:
            answer = os.pread(self.image, length, offset)
        elif opcode == WRITE:
            answer = struct.pack("=I4x", os.pwrite(self.image, body[WRITE_HEADER_BYTES:], offset))
        self.waiting.append(Request(time.monotonic(), offset, length, opcode == WRITE))
        self.replies.append((number, answer))

    def obey(self, command: bytes) -> bool:
        now_s = time.monotonic()
        self.mechanism.run_timer(now_s)
        if command == b"stop":
            self.mechanism.stop(now_s)
        elif command in (b"timed", b"untimed"):
            self.mechanism.timed = command == b"timed"
            self.mechanism.free_s = now_s
        else:
            return False
        return True

    def read_control(self, offset: int, length: int) -> bytes:
        if offset == 0:
            self.mechanism.run_timer(time.monotonic())
            self.report = json.dumps({name: getattr(self.mechanism, name) for name in
                                      ("stops_s", "starts_s", "seeks", "busy_s")}).encode()
        return self.report[offset:offset + length]


def main() -> None:
    fuse, image = int(sys.argv[1]), int(sys.argv[2])
    os.set_blocking(fuse, False)
    # Hardware is not slowed by a busy processor.
    with suppress(PermissionError):
        os.setpriority(os.PRIO_PROCESS, 0, -20)
    try:
        Server(fuse, image, Timing(*json.loads(sys.argv[3]))).run()
    except OSError as error:
        if error.errno not in (errno.ENODEV, errno.ECONNABORTED):
            raise


main()

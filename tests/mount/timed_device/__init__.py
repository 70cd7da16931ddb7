"""
A device that takes real time: a FUSE server for a loop device to stand on. rig/motor.py starts it.

It shows two files. `device` has the bytes of an image, and answers each request only when the
mechanism would have. `control` takes "stop", "untimed" and "timed", and reads as a JSON report.
"""

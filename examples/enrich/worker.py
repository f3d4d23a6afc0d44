"""Adds a field to each record. Run any number: python3 worker.py URL"""
import json
import sys
import time

import pynng


def enrich(order: dict[str, int]) -> dict[str, int]:
    time.sleep(0.02)  # This stands for a model, or a lookup.
    return order | {"points": order["total"] // 10}


with pynng.Rep0(dial=sys.argv[1], block_on_dial=False) as socket:
    while True:
        job = socket.recv()
        try:
            socket.send(json.dumps(enrich(json.loads(job))).encode())
        except (ValueError, KeyError, TypeError) as error:  # A job that ended one worker would end the next too.
            socket.send(json.dumps({"error": repr(error), "job": job.decode(errors="replace")}).encode())

"""Bags of the soak's scene, with any fault, and the ways in which recorders store them."""

import sqlite3
from contextlib import closing

from benchmarks.soak_scene import START, Scene, static_message
from traj_predictor.io.bags.reader import BagReader
from traj_predictor.io.bags.writer import bag_writer
from traj_predictor.io.box_messages import TRACKED_BOXES

SCENE = Scene(people=3, cars=1)


def records(frames, box_type=TRACKED_BOXES, first=0):
    """Each message's topic, time of recording and content. That time is steady, whatever the stamps do."""
    found = [] if first else [("/tf_static", START - 1, static_message())]
    for number, frame in enumerate(frames, first):
        for order, (topic, message) in enumerate(frame.messages(box_type, image=False)):
            found.append((topic, START + number * 10**8 + order, message))
    return found


def write_bag(path, found, storage="sqlite3"):
    with bag_writer(path, storage) as bag:
        for topic, time, message in found:
            bag.write(topic, time, message)
    return path


def contents(path):
    with BagReader(path) as bag:
        return [(each.topic, each.time, bytes(each.data)) for each in bag.messages(bag.topics)], bag.damage


def edit_database(file, statement, *values):
    with closing(sqlite3.connect(file)) as database, database:
        database.execute(statement, values)

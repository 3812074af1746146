"""A data folder in which each set holds the same ride: from (0, 0) at 4 m/s east and 3 m/s north, for 6 s."""

import sqlite3
from contextlib import closing

import numpy as np

VELOCITY = np.array([4.0, 3.0])
DLR_HEADER = (
    "timestamp,id,center_easting,center_northing,velocity_easting,velocity_northing,yaw,dimension_length,"
    "dimension_width,dimension_height,classifications_pedestrian,classifications_bicycle,"
    "classifications_motorbike,classifications_car,classifications_van,classifications_truck,interpolated"
)
SUMO_NET = """<net>
<edge id="a"><lane id="a_0" allow="bicycle" shape="0,-3 50,-3"/>
<lane id="a_1" width="3" shape="0,0 50,0"/></edge>
<edge id=":j"><lane id=":j_0" disallow="pedestrian" shape="50,0 50,0"/></edge>
<edge id="b"><lane id="b_0" shape="50,0 90,0"/><lane id="b_1" disallow="all" shape="50,3 90,3"/></edge>
<connection from="a" to="b" fromLane="1" toLane="0" via=":j_0"/>
<connection from=":j" to="b" fromLane="0" toLane="0"/>
</net>"""


def ride(rate, scale=(1, 1), origin=(0, 0)):
    """Each frame's number, x and y."""
    return [
        (frame, *(VELOCITY * frame / rate * scale + origin).tolist()) for frame in range(round(6 * rate) + 1)
    ]


def write(path, lines):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n")
    return path


def write_munich(path):
    path.parent.mkdir(parents=True)
    with closing(sqlite3.connect(path)) as database, database:
        database.executescript(
            "CREATE TABLE objects(object_id, road_user_type); INSERT INTO objects VALUES (1, 4);"
            "CREATE TABLE objects_features(object_id, trajectory_id);"
            "INSERT INTO objects_features VALUES (1, 9);"
            "CREATE TABLE positions(trajectory_id, frame_number, x_coordinate, y_coordinate);"
        )
        database.executemany("INSERT INTO positions VALUES (9, ?, ?, ?)", ride(25, (1, -1)))


def dlr_lines(origin):
    """A bicycle, which the first row takes for a motorbike. Frame 7 is interpolated."""
    return [DLR_HEADER] + [
        f"2023-09-24 12:00:{frame / 10 + 0.016482:09.6f}+00:00,1695556712692966,{x},{y},4,3,36.87,2,0.7,1.6,"
        f"0,{0.6 * bool(frame)},0.4,0,0,0,{frame == 7}"
        for frame, x, y in ride(10, origin=origin)
    ]


def commonroad_lines(tag="obstacle"):
    def point(x, y):
        return f"<point><x>{x}</x><y>{y}</y></point>"

    def lanelet(number, y, links):
        left, right = (point(0, side) + point(60, side) for side in (y + 2, y - 2))
        borders = f"<leftBound>{left}</leftBound><rightBound>{right}</rightBound>"
        return f'<lanelet id="{number}">{borders}{links}</lanelet>'

    first, *others = (
        f"<position>{point(x, y)}</position><orientation><exact>0.6435</exact></orientation>"
        f"<time><exact>{frame}</exact></time><velocity><exact>5</exact></velocity>"
        for frame, x, y in ride(10)
    )
    return [
        '<commonRoad timeStepSize="0.1">',
        lanelet(1, 0, '<adjacentLeft ref="2" drivingDir="same"/><successor ref="77"/>'),
        lanelet(
            2, 4, '<adjacentRight ref="1" drivingDir="same"/><adjacentLeft ref="1" drivingDir="opposite"/>'
        ),
        f'<{tag} id="5"><role>dynamic</role><type>car</type>',
        "<shape><rectangle><length>5</length><width>2</width></rectangle></shape>",
        f"<initialState>{first}</initialState><trajectory>",
        *(f"<state>{state}</state>" for state in others),
        f"</trajectory></{tag}></commonRoad>",
    ]


def write_sets(root):
    write_munich(root / "munich" / "sample.sqlite")
    pixels = ride(2, (21.18566, -21.18566))
    write(root / "hannover/HC/D1/trajectories.csv", [f"{frame},1,{x},{y},2" for frame, x, y in pixels])
    for view in "DF":
        rows = [f"1 {frame} {x} {y} 1.8" for frame, x, y in ride(30)]
        write(root / f"madras/Topview_2{view}.txt", ["#id frame x y z", *rows])
    rows = [f"{frame},9,{x},{y},0" for frame, x, y in ride(2.5)]
    write(root / "thor/thor/EXP1_RUN_1.csv", ["frame,id,x,y,interpolated", *rows])
    rows = [f"{70.01 + frame / 2.5},{x},{y},0.0" for frame, x, y in ride(2.5)]
    write(root / "thor/magni/Scenario_5.csv", ["Time,x,y,tracklet_id", *rows])
    write(root / "juelich/hermes/1D/uo.txt", [f"1 {frame} {x} {y} 183" for frame, x, y in ride(16, 100)])
    rows = [f"1\t{frame}\t{x}\t{y}\t1.76" for frame, x, y in ride(25)]
    write(root / "juelich/pedpy/uni/traj.txt", ["# framerate: 25.00", "", "# PersID\tFrame\tX\tY\tZ", *rows])
    write(root / "ngsim/2018b/USA_1.xml", commonroad_lines())
    write(root / "ngsim/groups.csv", ["file,group", "USA_1.xml,1"])
    write(root / "dlr_ut/DLR/raw_data/trajectories/noon.csv", dlr_lines((604_750, 5_792_800)))
    write(root / "dlr_ut/map/fokr_bs.net.xml", [SUMO_NET])
    write(root / "dlr_ht/DLR/raw_data/trajectories/dawn.csv", dlr_lines((616_500, 5_793_300)))
    rows = [f"P0,{frame},{x},{y},4,3" for frame, x, y in ride(9.99)]
    write(root / "sind/Data/Changchun/c_1/Ped_smoothed_tracks.csv", ["track_id,frame_id,x,y,vx,vy", *rows])
    return root

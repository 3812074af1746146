"""The box stage: tracked boxes in, future boxes and ground tracks out."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from traj_predictor.core._link import Jump
from traj_predictor.core.arrays import Bools, Floats, Ints, Points
from traj_predictor.core.camera import Camera, DepthImage, Image
from traj_predictor.core.errors import MessageError, TransformError
from traj_predictor.core.health import Health
from traj_predictor.core.history import Histories
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.core.leaps import box_leaps
from traj_predictor.core.poses import inverted, moved
from traj_predictor.core.predictions import KALMAN, BoxPredictions
from traj_predictor.core.schema import setting
from traj_predictor.core.tracks import BoxTracks, GroundTracks
from traj_predictor.features.iaptp.windows import FUTURE_STEPS, FUTURE_TIMES, STEP, BoxWindows, frame_windows
from traj_predictor.runtime.model import Model
from traj_predictor.stages._adapt.adaptation import Adaptation
from traj_predictor.stages._adapt.subjects import Subjects
from traj_predictor.stages._association import Detections
from traj_predictor.stages._shedding import box_remoteness
from traj_predictor.stages.box._adapted import adapted, centre_points
from traj_predictor.stages.box._depth import DepthRanges
from traj_predictor.stages.box._detections import box_detections, seen_after
from traj_predictor.stages.box._height_memory import HeightMemory
from traj_predictor.stages.box._image_fit import ImageFit
from traj_predictor.stages.box._measured import agreeing
from traj_predictor.stages.box._moving_camera import add_ego_motion, blend_with_image
from traj_predictor.stages.box._paths import hold_in_view
from traj_predictor.stages.box._viewpoint import Viewpoint
from traj_predictor.stages.box.camera import CameraRig, CameraSettings, CameraView
from traj_predictor.stages.box.ego_motion import (
    PLACED_SIZE,
    EgoMotion,
    ego_trust,
    placed,
    steadied,
)
from traj_predictor.stages.box.forecast import BoxForecaster
from traj_predictor.stages.box.inputs import BoxInputs
from traj_predictor.stages.box.kalman import BoxTraits, completed
from traj_predictor.stages.box.lift import Sighting, cut_sides, ground_tracks, sight
from traj_predictor.stages.box.visual import VisualStream
from traj_predictor.stages.image_queue import ImageQueue
from traj_predictor.stages.influences import strongest
from traj_predictor.stages.stage import MAX_SCORE, FrameSettings, Moment, Stage, TrackOptions

_FARTHEST = 1e6  # px; no image is this large
_FARTHEST_MEASURED = 1e8  # m
_SMALLEST = 1e-3  # px


@dataclass(frozen=True)
class BoxSettings:
    """The box stage."""

    model: str = setting("iaptp", "A shipped bundle's name, a bundle's folder, or `kalman`")
    history: float = setting(2.0, "Maximum length of a track's history", "s", low=0.05, high=2)
    max_gap: float = setting(1.0, "A track's history restarts after a longer gap", "s", low=0.01, high=10)
    ego_motion: bool = setting(True, "Use odometry and the calibration to compensate for the camera's motion")


class BoxStage(Stage[BoxTracks, BoxPredictions]):
    """Without a model, the Kalman filter predicts every box."""

    name = "box"
    tracks_type = BoxTracks

    def __init__(
        self,
        model: Model | None,
        settings: BoxSettings,
        camera: CameraSettings,
        frames: FrameSettings,
        health: Health,
        *,
        adapt: bool = False,
        options: TrackOptions | None = None,
    ) -> None:
        super().__init__(frames, settings.max_gap, health, options)
        self._settings, self._sizes = settings, self._options.labels.sizes
        self._model_name = model.bundle.name if model else KALMAN
        self._forecaster = BoxForecaster(model, health)
        self._features = features = self._forecaster.features
        self._visual = VisualStream(model, features) if model and features.patch_size else None
        self._images = ImageQueue()
        self._rig = CameraRig(camera, frames, self._transforms, health)
        self._fit = ImageFit(camera, self._transforms, health)
        self._times = np.maximum(features.history_times, -STEP * (settings.history // STEP))
        span = STEP * features.history_steps
        self._seen = Histories(4, span, settings.max_gap)  # corners in pixels
        self._placed = Histories(PLACED_SIZE, span, settings.max_gap)
        self._placed_frame = ""
        self._viewpoint = Viewpoint(model.bundle if model else None, health)
        self._heights = HeightMemory(settings.max_gap)
        self._depth = DepthRanges(camera, settings.max_gap, self._transforms, health)
        self._given_picture: tuple[int, int] | None = None
        self._camera_frame = ""
        self._view: CameraView | None = None
        self._sighting: Sighting | None = None
        self._measured: GroundTracks | None = None
        if adapt and model:
            self._start_adapting(Adaptation(FUTURE_TIMES, STEP, on_ground=False))

    @property
    def needs_pixels(self) -> bool:
        """Whether the model looks at the images."""
        return self._visual is not None

    @property
    def needs_image_size(self) -> bool:
        """Whether only an image can tell the image size, or confirm that of camera_info."""
        return self._fit.wants_image

    @property
    def histories(self) -> Histories:
        """Each track's past corners in pixels, as they were seen."""
        return self._seen

    def model_inputs(self, labels: Collection[str] | None = None) -> BoxInputs:
        """The newest frame as the network sees it. `labels` replaces the bundle's classes as the targets."""
        assert self._moment is not None and self._view is not None
        moment, view, features = self._moment, self._view, self._features
        tracks, motion = moment.tracks, EgoMotion()
        if self._settings.ego_motion:
            motion = EgoMotion.measure(self._transforms, view, moment.time)
        seen, lengths = self._resampled(self._seen, moment)
        cut = cut_sides(seen, view.picture)
        rigid = np.array([label != PEDESTRIAN for label in tracks.labels], bool)
        whole = history = completed(seen, cut)
        trust: Floats = np.zeros(len(tracks))
        shown, usable = seen, lengths
        if found := self._compensated(moment, view):
            shown, usable = completed(found[0], cut), np.minimum(found[1], lengths)
            trust = ego_trust(whole, shown, usable, cut, rigid, motion)
            history = np.where(trust[:, None, None] > 0, shown, whole)
            lengths = np.where(trust > 0, usable, lengths)
        # The network has not learned from people who travel with the camera.
        targets = self._targets(tracks, usable * (trust > 0) if found else usable, labels)
        if self.budget is not None and len(targets) > self.budget:
            wanted, remoteness = (
                np.isin(np.arange(len(tracks)), targets),
                box_remoteness(seen[:, len(self._times) // 2], seen[:, -1]),
            )
            targets = np.flatnonzero(self._shedding.chosen(self.budget, moment.keys, wanted, remoteness))
        context = np.full((len(tracks), features.context_size), -1)
        windows, missing = None, view.missing
        if len(targets):
            windows, context[targets] = frame_windows(
                shown, usable, tracks.labels, targets, view.picture, bool(found), features
            )
            if features.ego_input:
                ego = np.broadcast_to(motion.rates(FUTURE_TIMES), (len(targets), FUTURE_STEPS, 2))
                windows = replace(windows, ego=ego)
        if self._visual:
            windows, saw_image = self._with_pictures(self._visual, windows, moment, targets, context[targets])
            missing += () if saw_image else ("image",)
        sighting = self._sighting if trust.any() else None
        traits = BoxTraits(rigid, cut[:, -1], from_above=not self._viewpoint.is_familiar)
        return BoxInputs(
            view, motion, sighting, trust, history, whole, lengths, traits, targets, context, windows, missing
        )

    def lift(self) -> GroundTracks | None:
        """The newest tracks on the ground; None without a calibration or measured positions."""
        if self._moment is None or self._view is None:
            return None
        tracks, view, measured = self._moment.tracks, self._view, self._measured
        if self._sighting is None:
            return measured
        lifted = ground_tracks(tracks, self._sighting, view, view.ground_height, self._sizes)
        self._report_impossible(tracks, lifted)
        if not measured:
            return lifted
        try:
            pose = self._transforms.lookup(lifted.frame, measured.frame, self._moment.time)
        except TransformError as error:
            self.health.report("measured_frame", f"ignoring the tracker's 3D boxes: {error}")
            return lifted
        return lifted.overridden_by(measured.moved(pose, lifted.frame))

    def _report_impossible(self, tracks: BoxTracks, lifted: GroundTracks) -> None:
        if count := sum(label in self._sizes for label in tracks.labels) - len(lifted):
            advice = (
                "no body on the ground can have such a box, so it gets no position: check the camera's "
                "mounting (TF, or camera.position and camera.rotation), frames.ground_height and camera_info"
            )
            self.health.report("impossible_position", advice, count)

    def _add_depth(self, depth: DepthImage) -> None:
        self._depth.add(depth)

    def _add_view(self, view: Camera | Image) -> None:
        self._fit.add(view)
        if isinstance(view, Camera):
            if view != self._rig.camera:  # an equal one would lose the lens's tables
                self._rig.camera = view
            return
        self._rig.image_size = view.size
        if self._visual:
            self._images.add(view)

    def _start_afresh(self, after: float) -> None:
        super()._start_afresh(after)
        self._images.clear(after)  # the first one of the new time comes before its tracks

    def _forget_tracks(self) -> None:
        self._association.clear()
        self._seen.clear()
        self._heights.clear()
        self._depth.clear()
        self._viewpoint.clear()
        self._placed.clear()
        if self._visual:
            self._visual.clear()
        if self._adaptation:  # it has learned another camera's pixels
            self._adaptation.clear()

    def _rehearse(self) -> None:
        if not self._visual:  # looking at images takes longer than a node could make up for
            super()._rehearse()

    def _follow_jump(self, jump: Jump) -> None:
        view = self._view
        if view is None:
            return
        step = self._transforms.step_in(self._placed_frame, view.base_frame, jump)
        if step is not None:
            self._placed.move(lambda boxes: np.hstack([moved(step, boxes[:, :3]), boxes[:, 3:]]))
            self._view = view if view.vehicle is None else replace(view, vehicle=step @ view.vehicle)

    def _valid(self, tracks: BoxTracks) -> Bools:
        boxes = tracks.boxes
        finite = (np.abs(boxes) < _FARTHEST).all(1)
        valid = np.asarray(finite & (boxes[:, 2:] > boxes[:, :2] + _SMALLEST).all(1))
        if not valid.all():
            for fault, cause, dropped in (
                ("box_not_finite", "is not finite", ~finite),
                ("box_without_size", "has no width or height", finite & ~valid),
            ):
                if dropped.any():
                    advice = f"dropped the box of id '{tracks.ids[dropped.argmax()]}', which {cause}"
                    self.health.report(fault, advice, int(dropped.sum()))
        return valid

    def _corrected(self, tracks: BoxTracks) -> BoxTracks:
        return self._fit.in_image(tracks)

    def _locate(self, tracks: BoxTracks, time: int) -> None:
        before, self._view = self._view, (view := self._rig.view(tracks, time))
        self._follow_picture(tracks)
        if not (len(self._association) and self._settings.ego_motion and before and view.lens):
            return
        if before.vehicle is not None and view.vehicle is not None:
            step = inverted(view.vehicle @ view.mounting) @ before.vehicle @ before.mounting
            if before.odometry_frame == view.odometry_frame:
                self._association.move(partial(seen_after, step, view.lens, self._sizes))

    def _detections(self, tracks: BoxTracks, time: int) -> Detections:
        return box_detections(tracks.boxes)

    def _add_tracks(self, moment: Moment[BoxTracks]) -> None:
        tracks = moment.tracks
        if tracks.measured is not None:
            numbers = np.hstack([tracks.measured.positions, tracks.measured.extents])
            finite = (np.abs(numbers) < _FARTHEST_MEASURED).all(1) & (
                np.abs(tracks.measured.scores) < MAX_SCORE
            )
            self._measured = tracks.measured.take(np.flatnonzero(finite))
        elif self._measured is not None:  # the next stage must learn that they are gone
            self._measured = replace(self._measured.take([]), stamp=tracks.stamp)
        view = self._view
        assert view is not None
        self._fit.check(tracks, view, moment.time)
        self._classes.check_shapes(tracks, view.picture)
        if self._measured:
            to_base = self._transforms.find(view.base_frame, self._measured.frame, moment.time)
            self._measured = agreeing(self._measured, tracks, view, to_base, self.health)
        leaps = self._leaps(moment, view.picture[0])
        self._seen.add(moment.time, moment.keys, tracks.boxes, leaps)
        if self._adaptation:
            self._adaptation.observe(moment.time, moment.keys, partial(self._centres_at, moment))
        self._viewpoint.add(tracks, moment.time, view)
        self._sighting = None
        if view.lens is not None:
            recall = partial(self._heights.averaged, moment.time, moment.keys, leaps)
            sighting = sight(tracks, view.lens, view, recall, self._sizes)
            self._sighting = self._depth.measured(sighting, moment, leaps, view)
        if self._sighting is not None and view.vehicle is not None:
            if view.odometry_frame != self._placed_frame:
                self._placed.clear()
                self._placed_frame = view.odometry_frame
            self._placed.add(
                moment.time, moment.keys, placed(self._sighting, view.vehicle @ view.mounting), leaps
            )

    def _follow_picture(self, tracks: BoxTracks) -> None:
        """Pixels of another image size, or of another camera, cannot continue a history."""
        size, self._given_picture = self._given_picture, self._rig.given_picture(tracks)
        frame, self._camera_frame = self._camera_frame, tracks.frame or self._camera_frame
        if frame not in ("", self._camera_frame):
            self.health.report(
                "camera_change",
                f"the boxes' frame changed from '{frame}' to '{tracks.frame}', so their histories restart: "
                "give each camera its own topic and node",
            )
            self._forget_tracks()
        elif size and self._given_picture and size != self._given_picture:
            sizes = " to ".join(f"{width} x {height}" for width, height in (size, self._given_picture))
            self.health.report("picture_change", f"the image size changed from {sizes}, so histories restart")
            self._forget_tracks()

    def _leaps(self, moment: Moment[BoxTracks], width: int) -> list[int]:
        """The tracks that moved too far to be the same object, even for a camera that swings round."""
        boxes = moment.tracks.boxes
        last, ages = self._seen.latest(moment.time, moment.keys)
        leaps: list[int] = np.flatnonzero(box_leaps(last, boxes, ages, width)).tolist()
        if leaps:
            advice = f"the id '{moment.keys[leaps[0]]}' jumped across the image, so its history restarts"
            self.health.report("id_leap", advice, len(leaps))
        return leaps

    def _predict(self, moment: Moment[BoxTracks]) -> BoxPredictions:
        tracks, inputs = moment.tracks, self.model_inputs()
        view, steady = inputs.view, inputs.trust > 0
        forecast, learned = self._forecaster.forecast(
            inputs.history, inputs.lengths, inputs.targets, inputs.windows, steady, inputs.traits
        )
        if steady.any():
            add_ego_motion(forecast, inputs)
            blend_with_image(forecast, inputs, self._forecaster.kalman)
        # The network has learned what the image's edge does to a box.
        if self._given_picture:
            hold_in_view(forecast.paths, tracks.boxes, steady | ~learned, view.picture)
        models = [self._model_name if answered else KALMAN for answered in learned.tolist()]
        if self._adaptation and len(tracks):
            subjects = self._subjects(moment, models, steady)
            forecast = adapted(
                self._adaptation, subjects, forecast, tracks.boxes, self._given_picture and view.picture
            )
        influence_ids, influence_weights = strongest(forecast.influence, inputs.context, tracks.ids)
        return BoxPredictions(
            stamp=tracks.stamp,
            frame=tracks.frame,
            step=STEP,
            ids=tracks.ids,
            labels=tracks.labels,
            models=models,
            probabilities=forecast.probabilities,
            points=forecast.paths[:, 1:],
            influence_ids=influence_ids,
            influence_weights=influence_weights,
            missing_inputs=inputs.missing,
            boxes=tracks.boxes,
            best=forecast.paths[:, 0],
            spread=forecast.spread,
            picture=view.picture,
        )

    def _subjects(self, moment: Moment[BoxTracks], models: list[str], steady: Bools) -> Subjects:
        """A model errs in other ways where the camera's motion is compensated, so those learn apart."""
        seen, lengths = self._resampled(self._seen, moment)
        names = [model + "_compensated" * each for model, each in zip(models, steady.tolist(), strict=True)]
        heights = moment.tracks.boxes[:, 3] - moment.tracks.boxes[:, 1]
        return Subjects(moment.keys, moment.tracks.labels, names, centre_points(seen), lengths, heights)

    def _centres_at(self, moment: Moment[BoxTracks], times: Floats) -> tuple[Points, Ints]:
        boxes, lengths = self._seen.resampled(moment.time, moment.keys, times)
        return centre_points(boxes), lengths

    def _targets(self, tracks: BoxTracks, lengths: Ints, labels: Collection[str] | None) -> Ints:
        if labels is not None:
            return np.flatnonzero(np.isin(tracks.labels, list(labels)) & (lengths > 1))
        return self._forecaster.targets(tracks.labels, tracks.boxes, lengths * self._viewpoint.is_familiar)

    def _resampled(self, histories: Histories, moment: Moment[BoxTracks]) -> tuple[Floats, Ints]:
        history, lengths = histories.resampled(moment.time, moment.keys, self._times)
        return history, np.minimum(lengths, int(self._settings.history // STEP) + 1)

    def _compensated(self, moment: Moment[BoxTracks], view: CameraView) -> tuple[Floats, Ints] | None:
        """(A, T, 4) ego-compensated corners and their (A,) lengths; None if there is no ego-motion to use."""
        wanted = self._settings.ego_motion and not self._features.ego_input
        if not wanted or self._sighting is None or view.vehicle is None or view.lens is None:
            return None
        history, lengths = self._resampled(self._placed, moment)
        return steadied(history, self._sighting.depths, view.vehicle @ view.mounting, view.lens), lengths

    def _with_pictures(
        self,
        visual: VisualStream,
        windows: BoxWindows | None,
        moment: Moment[BoxTracks],
        targets: Ints,
        context: Ints,
    ) -> tuple[BoxWindows | None, bool]:
        """The windows with their embeddings, and whether the tracks' own image was there."""
        assert self._view is not None
        image = self._images.find(moment.tracks.stamp)
        if image is None:
            offset = self._images.offset(moment.tracks.stamp)
            nearest = "no image has arrived" if offset is None else f"the nearest is {offset:+.3f} s off"
            self.health.report(
                "no_image", f"no image has the tracks' stamp ({nearest}): try sync:=approximate"
            )
        if windows is None:
            return None, image is not None
        try:
            appearance, masks = visual.embeddings(moment, image, self._view.picture, targets, context)
        except MessageError as error:
            self.health.report("bad_image", f"dropped an image: {error}")
            image = None
            appearance, masks = visual.embeddings(moment, None, self._view.picture, targets, context)
        return replace(windows, appearance=appearance, union_masks=masks), image is not None

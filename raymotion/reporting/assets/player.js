// Plays one window: its history, then the true future beside the sampled ones.
const INK = { left: "#1f86c7", right: "#d55e00", observed: "#9a9a9a" };
const REST_SECONDS = 0.6;
// In millimetres, as the clips are.
const FLOOR_GRID = 250;
const FLOOR_REACH = 700;
const TILT = 0.15;

class Player {
  constructor(canvas, skeleton, controls) {
    Object.assign(this, { canvas, skeleton, controls, clip: null, playing: true, seconds: 0, before: null });
    controls.play.onclick = () => this.setPlaying(!this.playing);
    controls.time.oninput = () => {
      this.setPlaying(false);
      this.seconds = controls.time.valueAsNumber * this.duration;
    };
    requestAnimationFrame((now) => this.tick(now));
  }

  setPlaying(playing) {
    this.playing = playing;
    this.controls.play.textContent = playing ? "Pause" : "Play";
  }

  // The time and a pause are kept, so that models can be compared at one moment.
  show(clip, stride, worst) {
    this.ink = { ...INK, middle: theme("ink"), ghost: theme("grid") };
    this.ink.floor = theme("faint");
    Object.assign(this, { clip, worst, step: stride / this.skeleton.fps });
    if (!clip) return;
    this.duration = (clip.history.length + clip.truth.length - 1) * this.step;
    // The scale comes from the truth alone, so that models compare and a body that flies apart is seen to.
    const joints = [...clip.history, ...clip.truth].flat();
    this.flat = joints[0].length === 2;
    const [leftHip, rightHip] = this.skeleton.hips.map((joint) => clip.history.at(-1)[joint]);
    this.facing = Math.atan2(leftHip[1] - rightHip[1], leftHip[0] - rightHip[0]);
    const heights = joints.map((joint) => this.project(joint, 0)[1]);
    const across = joints.map((joint) => joint[0]);
    const [low, high] = [Math.min(...heights), Math.max(...heights)];
    const [left, right] = [Math.min(...across), Math.max(...across)];
    this.centre = [this.flat ? (left + right) / 2 : 0, (low + high) / 2];
    this.reach = 1.3 * Math.max(high - low, this.flat ? right - left : 0, 1);
    this.floor = Math.min(...clip.history.at(-1).map((joint) => joint[2]));
    this.controls.turn.disabled = this.flat;
  }

  project(joint, turn) {
    return this.flat ? [joint[0], -joint[1]] : [joint[0] * Math.cos(turn) + joint[1] * Math.sin(turn), joint[2]];
  }

  tick(now) {
    if (this.clip && this.playing && this.before !== null) {
      this.seconds = (this.seconds + (now - this.before) / 1000) % (this.duration + REST_SECONDS);
      this.controls.time.value = this.seconds / this.duration;
    }
    this.before = now;
    this.draw();
    requestAnimationFrame((later) => this.tick(later));
  }

  poseOf(future, history = this.clip.history) {
    const frames = [...history, ...future];
    const place = Math.min(this.seconds / this.step, frames.length - 1);
    const [from, to, share] = [frames[Math.floor(place)], frames[Math.ceil(place)], place % 1];
    return from.map((joint, index) => joint.map((value, axis) => value + share * (to[index][axis] - value)));
  }

  draw() {
    const { canvas, clip } = this;
    const pen = canvas.getContext("2d");
    pen.clearRect(0, 0, canvas.width, canvas.height);
    if (!clip) return;
    const [width, height] = [canvas.width / 4, canvas.height / 2];
    const ahead = Math.min(this.seconds, this.duration) - (clip.history.length - 1) * this.step;
    const truth = this.poseOf(clip.truth);
    Object.assign(pen, { font: "26px system-ui, sans-serif", textAlign: "center", lineCap: "round" });
    [clip.truth, ...clip.futures].forEach((future, index) => {
      const cell = index < 4 ? index : index + 1;
      const origin = [((cell % 4) + 0.5) * width, (Math.floor(cell / 4) + 0.55) * height];
      // The camera follows each root along the floor, and keeps its height.
      const path = clip.paths && (index ? clip.paths[this.worst ? "worst" : "futures"][index - 1] : clip.paths.truth);
      const placed = (pose, own) => {
        if (!path) return pose;
        const [rise] = this.poseOf(own, clip.paths.history).map((root) => root[2]);
        return pose.map(([x, y, z]) => [x, y, z + rise]);
      };
      if (path) this.drawFloor(pen, path, origin, height);
      if (index) this.drawPose(pen, placed(truth, clip.paths?.truth), origin, height, this.ink.ghost);
      this.drawPose(pen, placed(this.poseOf(future), path), origin, height, ahead <= 0 ? INK.observed : null);
      pen.fillStyle = this.ink.middle;
      pen.fillText(index ? this.labelOf(index - 1) : "truth", origin[0], origin[1] - 0.46 * height);
    });
    pen.fillText(ahead <= 0 ? "observed" : `predicted, +${ahead.toFixed(1)} s`, width / 2, 1.5 * height);
  }

  labelOf(sample) {
    const { closest = 0, probabilities } = this.clip;
    let label = sample === closest ? "closest sample" : "sample";
    if (this.worst) label = `least natural ${sample + 1}`;
    if (!probabilities) return label;
    const percent = 100 * probabilities[sample];
    return `${label}, ${percent < 0.5 ? "<1" : percent.toFixed(0)}%`;
  }

  // A grid that stays with the world, and the root's way over it so far.
  drawFloor(pen, path, origin, height) {
    const [[x, y]] = this.poseOf(path, this.clip.paths.history);
    const at = ([across, along]) => this.onScreen([across - x, along - y, this.floor], origin, height);
    const isNear = ([across, along]) => Math.hypot(across - x, along - y) < FLOOR_REACH;
    const lines = (middle) => [-3, -2, -1, 0, 1, 2, 3].map((line) => FLOOR_GRID * (Math.round(middle / FLOOR_GRID) + line));
    const dots = lines(x).flatMap((across) => lines(y).map((along) => [across, along]));
    pen.fillStyle = this.ink.floor;
    dots.filter(isNear).map(at).forEach(([left, top]) => pen.fillRect(left - 2, top - 2, 4, 4));
    const walked = [...this.clip.paths.history, ...path].slice(0, 1 + this.seconds / this.step).flat();
    Object.assign(pen, { strokeStyle: this.ink.floor, lineWidth: 3 });
    pen.beginPath();
    [...walked, [x, y]].filter(isNear).forEach((place) => pen.lineTo(...at(place)));
    pen.stroke();
  }

  onScreen(joint, origin, height) {
    const [turn, scale] = [this.facing + (this.controls.turn.valueAsNumber * Math.PI) / 180, height / this.reach];
    const [across, up] = this.project(joint, turn);
    const depth = this.clip.paths ? joint[1] * Math.cos(turn) - joint[0] * Math.sin(turn) : 0;
    return [origin[0] + scale * (across - this.centre[0]), origin[1] - scale * (up + TILT * depth - this.centre[1])];
  }

  drawPose(pen, pose, origin, height, ink) {
    const points = pose.map((joint) => this.onScreen(joint, origin, height));
    pen.lineWidth = 6;
    this.skeleton.parents.forEach((parent, joint) => {
      if (parent < 0) return;
      pen.strokeStyle = ink ?? this.ink[this.skeleton.sides[joint]];
      pen.beginPath();
      pen.moveTo(...points[parent]);
      pen.lineTo(...points[joint]);
      pen.stroke();
    });
  }
}

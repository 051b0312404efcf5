// Plays one window: its history, then the true future beside the sampled ones.
const INK = { left: "#1f86c7", right: "#d55e00", observed: "#9a9a9a" };
const REST_SECONDS = 0.6;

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

  poseOf(future) {
    const frames = [...this.clip.history, ...future];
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
      if (index) this.drawPose(pen, truth, origin, height, this.ink.ghost);
      this.drawPose(pen, this.poseOf(future), origin, height, ahead <= 0 ? INK.observed : null);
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

  drawPose(pen, pose, origin, height, ink) {
    const [turn, scale] = [this.facing + (this.controls.turn.valueAsNumber * Math.PI) / 180, height / this.reach];
    const points = pose.map((joint) => {
      const [across, up] = this.project(joint, turn);
      return [origin[0] + scale * (across - this.centre[0]), origin[1] - scale * (up - this.centre[1])];
    });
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

# The names by which points without a hierarchy become joints.
#
# A name is looked for with the side before or after it (LKNE, left_knee, Knee_L), or where {} stands. Letter case and
# punctuation do not count. "A + B" is the midpoint of two points. For each joint, `centres` are tried first, then the
# pairs in `markers`, and then its single points, each in the order of this file.

centres:
  Plug-in Gait:
    {hip: [FEP], knee: [FEO], ankle: [TIO], shoulder: [HUP], elbow: [HUO], wrist: [RAO]}
  OpenSim, OpenCap, CGM2 and Cortex:
    hip: [HJC, HJC_study, Hip_JC, "V_{}.Hip_JC"]
    knee: [KJC, Knee_JC, "V_{}.Knee_JC"]
    ankle: [AJC, Ankle_JC, "V_{}.Ankle_JC"]
    shoulder: [SJC, Shoulder_JC, "V_{}.Shoulder_JC"]
    elbow: [EJC, Elbow_JC, "V_{}.Elbow_JC"]
    wrist: [WJC, Wrist_JC, "V_{}.Wrist_JC"]

markers:
  OpenCap:
    hip: [ASIS_study + PSIS_study]
    knee: [knee_study + mknee_study]
    ankle: [ankle_study + mankle_study]
    shoulder: [shoulder_study]
    elbow: [lelbow_study + melbow_study]
    wrist: [lwrist_study + mwrist_study]
  Keypoints of COCO, BODY_25, HALPE, MediaPipe and Kinect, and markers named after their joints:
    hip: [hip, hip_joint]
    knee: [knee + mknee, knee + knee_med, knee + knee_medial, knee, knee_joint]
    ankle: [ankle + mankle, ankle + ankle_med, ankle + ankle_medial, ankle, ankle_joint]
    shoulder: [shoulder]
    elbow: [elbow + elbow_med, elbow + elbow_medial, elbow]
    wrist: [wrist]
  Plug-in Gait and CGM2:
    hip: [ASI + PSI, ASI]
    knee: [KNE + KNM, KNE + MKNE, KNE + MKN, KNE]
    ankle: [ANK + MED, ANK + MANK, ANK + ANM, ANK + MMA, ANK]
    shoulder: [SHO]
    elbow: [ELB + MEP, ELB + MELB, ELB]
    wrist: [WRA + WRB]
  Vicon's sets for animation, as in the CMU database:
    hip: [FWT + BWT]
    knee: [KNE + KNI]
    shoulder: [FSH + BSH]
    elbow: [ELB + BEL]
    wrist: [OWR + IWR]
  Helen Hayes, and OpenSim's examples:
    hip: [ASIS + PSIS, ASIS]
    knee: [Knee.Lat + Knee.Med, Knee.Lateral + Knee.Medial, Lat.Knee + Med.Knee, LFC + MFC, Knee.Lat, Knee.Lateral, Lat.Knee, LFC]
    ankle: [Ankle.Lat + Ankle.Med, Ankle.Lateral + Ankle.Medial, Lat.Ankle + Med.Ankle, LMAL + MMAL, Ankle.Lat, Ankle.Lateral, Lat.Ankle, LMAL]
    shoulder: [Acromium, Acromion, ACR]
    elbow: [Elbow.Lat + Elbow.Med, Elbow.Lateral + Elbow.Medial, LEL + MEL, Elbow.Lat, Elbow.Lateral, LEL]
    wrist: [Wrist.Lat + Wrist.Med, Wrist.Lateral + Wrist.Medial, wrist_radius + wrist_ulna, FAradius + FAulna, Wrist.Lat, wrist_radius]
  Anatomical names, as in IOR and CAST:
    hip: [IAS + IPS, FTC, GTR, IAS]
    knee: [FLE + FME, LFE + MFE, FLE, LFE]
    ankle: [FAL + TAM, LM + MM, FAL]
    shoulder: [SAE, SAA, SAJ, CAJ]
    elbow: [HLE + HME, HLE]
    wrist: [RSP + USP, RSP, USP]
  Names with L for lateral and M for medial:
    knee: [LKNE + MKNE, LKN + MKN, LKnee + MKnee, LCON + MCON, LKNE, LKN, LKnee, LCON]
    ankle: [LMA + MMA, LANK + MANK, LAnkle + MAnkle, LMA, LANK, LAnkle, LM]
    elbow: [LELB + MELB, LEP + MEP, LElbow + MElbow, LELB, LEP, LElbow]
    wrist: [LWR + MWR, LWRI + MWRI, LWrist + MWrist, LWR, LWRI, LWrist]
  Motive and Qualisys:
    hip: ["Waist{}Front + Waist{}Back", WaistFront + WaistBack, "Waist{}Front"]
    knee: [KneeOut + KneeIn, KneeOut]
    ankle: [AnkleOut + AnkleIn, AnkleOut]
    shoulder: [ShoulderTop]
    elbow: [ElbowOut + ElbowIn, ElbowOut]
    wrist: [WristOut + WristIn, WristOut, WristIn]
  Keypoints that call the ankle a foot, as Human3.6M's do:
    {ankle: [foot], wrist: [hand]}

# A rig names a joint after the bone that starts there, but a marker of that name lies in the middle of the limb. So
# these count only where no point is named after a knee.
rig:
  hip: [UpLeg, UpperLeg, Thigh]
  knee: [Leg, LowerLeg, Shin, Calf]
  ankle: [Foot]
  shoulder: [UpperArm, UArm, Arm]
  elbow: [ForeArm, LowerArm, FArm]
  wrist: [Hand]

# These have no side.
trunk:
  pelvis: [pelvis, hips, hip, MidHip, SpineBase, root]
  spine: [spine, SpineMid, Ab]
  thorax: [thorax, SpineShoulder, chest]
  neck: [neck, neck_base]
  head: [head, LFHD + RFHD + LBHD + RBHD, LEar + REar, left_ear + right_ear, HeadTop, TopHead, nose]

# The CloudFormation stack that aws.yaml needs: a bucket, roles that reach nothing else, and a closed security group.
AWSTemplateFormatVersion: "2010-09-09"
Description: The bucket, roles and security group of a raymotion cluster

Parameters:
  Bucket:
    Type: String
    Description: The name of a new S3 bucket, for --storage
  YourAddress:
    Type: String
    Description: The addresses that may use SSH, such as 203.0.113.7/32
    AllowedPattern: (\d{1,3}\.){3}\d{1,3}/(1[6-9]|2\d|3[0-2])
    ConstraintDescription: must be an IPv4 range from /16 to /32, such as 203.0.113.7/32

Resources:
  Storage:
    Type: AWS::S3::Bucket
    # Deleting the stack must not delete the results.
    DeletionPolicy: Retain
    UpdateReplacePolicy: Retain
    Properties:
      BucketName: {Ref: Bucket}
      PublicAccessBlockConfiguration:
        BlockPublicAcls: true
        BlockPublicPolicy: true
        IgnorePublicAcls: true
        RestrictPublicBuckets: true

  Group:
    Type: AWS::EC2::SecurityGroup
    Properties:
      GroupDescription: SSH from one address, and all traffic between the nodes
      SecurityGroupIngress:
        - {IpProtocol: tcp, FromPort: 22, ToPort: 22, CidrIp: {Ref: YourAddress}}
  BetweenNodes:
    Type: AWS::EC2::SecurityGroupIngress
    Properties:
      GroupId: {"Fn::GetAtt": [Group, GroupId]}
      SourceSecurityGroupId: {"Fn::GetAtt": [Group, GroupId]}
      IpProtocol: "-1"

  # Given only a group's name, Ray would create a missing group and open it to the world. Without this, it stops.
  Nodes:
    Type: AWS::EC2::LaunchTemplate
    Properties:
      LaunchTemplateName: raymotion
      LaunchTemplateData:
        SecurityGroupIds: [{"Fn::GetAtt": [Group, GroupId]}]

  UseTheBucket:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      ManagedPolicyName: raymotion-bucket
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action: [s3:ListBucket, s3:GetBucketLocation]
            Resource: {"Fn::Sub": "arn:${AWS::Partition}:s3:::${Bucket}"}
          - Effect: Allow
            Action: [s3:GetObject, s3:PutObject, s3:DeleteObject, s3:AbortMultipartUpload]
            Resource: {"Fn::Sub": "arn:${AWS::Partition}:s3:::${Bucket}/*"}

  WorkerRole:
    Type: AWS::IAM::Role
    Properties:
      RoleName: raymotion-worker
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{Effect: Allow, Principal: {Service: ec2.amazonaws.com}, Action: sts:AssumeRole}]
      ManagedPolicyArns: [{Ref: UseTheBucket}]
  WorkerProfile:
    Type: AWS::IAM::InstanceProfile
    Properties:
      InstanceProfileName: raymotion-worker
      Roles: [{Ref: WorkerRole}]

  HeadRole:
    Type: AWS::IAM::Role
    Properties:
      RoleName: raymotion-head
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{Effect: Allow, Principal: {Service: ec2.amazonaws.com}, Action: sts:AssumeRole}]
      ManagedPolicyArns: [{Ref: UseTheBucket}]
      Policies:
        - PolicyName: autoscaler
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Sid: Look
                Effect: Allow
                Action:
                  - ec2:DescribeImages
                  - ec2:DescribeInstances
                  - ec2:DescribeInstanceTypes
                  - ec2:DescribeLaunchTemplateVersions
                  - ec2:DescribeSecurityGroups
                  - ec2:DescribeSubnets
                Resource: "*"
              - Sid: StartNodesOfTheCluster
                Effect: Allow
                Action: ec2:RunInstances
                Resource: {"Fn::Sub": "arn:${AWS::Partition}:ec2:*:*:instance/*"}
                Condition: {StringLike: {"aws:RequestTag/ray-cluster-name": "raymotion*"}}
              - Sid: WithTheirParts
                Effect: Allow
                Action: ec2:RunInstances
                Resource:
                  - {"Fn::Sub": "arn:${AWS::Partition}:ec2:*:*:image/*"}
                  - {"Fn::Sub": "arn:${AWS::Partition}:ec2:*:*:key-pair/*"}
                  - {"Fn::Sub": "arn:${AWS::Partition}:ec2:*:*:launch-template/${Nodes}"}
                  - {"Fn::Sub": "arn:${AWS::Partition}:ec2:*:*:network-interface/*"}
                  - {"Fn::Sub": "arn:${AWS::Partition}:ec2:*:*:security-group/${Group.GroupId}"}
                  - {"Fn::Sub": "arn:${AWS::Partition}:ec2:*:*:spot-instances-request/*"}
                  - {"Fn::Sub": "arn:${AWS::Partition}:ec2:*:*:subnet/*"}
                  - {"Fn::Sub": "arn:${AWS::Partition}:ec2:*:*:volume/*"}
              - Sid: TagNewNodes
                Effect: Allow
                Action: ec2:CreateTags
                Resource: {"Fn::Sub": "arn:${AWS::Partition}:ec2:*:*:*/*"}
                Condition: {StringEquals: {"ec2:CreateAction": RunInstances}}
              - Sid: ManageNodesOfTheCluster
                Effect: Allow
                Action: [ec2:CreateTags, ec2:TerminateInstances]
                Resource: {"Fn::Sub": "arn:${AWS::Partition}:ec2:*:*:instance/*"}
                Condition: {StringLike: {"aws:ResourceTag/ray-cluster-name": "raymotion*"}}
              - Sid: GiveWorkersTheirRole
                Effect: Allow
                Action: iam:PassRole
                Resource: {"Fn::GetAtt": [WorkerRole, Arn]}
              - Sid: AnAccountsFirstSpotInstance
                Effect: Allow
                Action: iam:CreateServiceLinkedRole
                Resource: {"Fn::Sub": "arn:${AWS::Partition}:iam::*:role/aws-service-role/spot.amazonaws.com/*"}
              - Sid: LookUpTheImage
                Effect: Allow
                Action: ssm:GetParameters
                Resource: {"Fn::Sub": "arn:${AWS::Partition}:ssm:*::parameter/aws/service/deeplearning/*"}
  HeadProfile:
    Type: AWS::IAM::InstanceProfile
    Properties:
      InstanceProfileName: raymotion-head
      Roles: [{Ref: HeadRole}]

# The image for kuberay.yaml. From the root of the checkout: docker build -f clusters/Dockerfile -t IMAGE .
FROM rayproject/ray:2.61.0-py311-gpu
WORKDIR /home/ray/raymotion
COPY --chown=ray pyproject.toml constraints.txt README.md ./
COPY --chown=ray raymotion raymotion
COPY --chown=ray search_spaces search_spaces
COPY --chown=ray clusters clusters
RUN pip install --no-cache-dir --constraint constraints.txt '.[cluster,h36m]'

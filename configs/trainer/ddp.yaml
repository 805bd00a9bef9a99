defaults:
  - cpu
  - _self_

accelerator: auto # CPU processes where there is no GPU
devices: 2 # on each node
strategy: ddp

defaults:
  - common
  - _self_
  - recipe: null
  - search: null
  - environment: null
  - network: null

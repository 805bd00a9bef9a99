# @package _global_
process: null # the process is unknown, so the result is not scored

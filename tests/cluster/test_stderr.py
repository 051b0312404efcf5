from raymotion.execution.ray.stderr import cause_in

ABORTED = """:job_id:01000000
terminate called after throwing an instance of 'c10::DistBackendError'
  what():  Watchdog caught collective operation timeout
Exception raised from checkTimeout at ProcessGroupNCCL.cpp:1
frame #0: c10::Error::Error

*** SIGABRT received at time=1 on cpu 0 ***
PC: @ 0x7f  (unknown)  pthread_kill
Fatal Python error: Aborted
Extension modules: numpy (total: 1)
"""


def test_the_cause_is_quoted_without_the_stack_dumps_after_it():
    assert cause_in(ABORTED).endswith("what():  Watchdog caught collective operation timeout | SIGABRT")
    assert cause_in(":job_id:01000000\n:actor_name:RayTrainWorker\n") == ""

/*
 * Inputs name files, and the fuzzer must not wander over the machine with them. The fuzz programs
 * have an open() and a glob() of their own, which the code under test gets in place of libc's.
 */
#pragma once

/** Confines both to the files directly in @p directory, which is borrowed. NULL lifts that. */
void fence_set(const char *directory);

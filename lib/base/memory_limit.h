/* How much memory this process may use. Any thread; reads a few of the kernel's files. */
#pragma once

#include <stdint.h>

/**
 * The machine's RAM in bytes, or the lowest limit on our control group and those above it.
 * @param root  What to put before /proc and /sys: "" except in tests.
 */
uint64_t memory_limit(const char *root);

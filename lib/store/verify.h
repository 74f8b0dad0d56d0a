/*
 * Checks a state file from end to end. LMDB trusts every page, so that is done in a process of its
 * own: this program, started again with STORE_VERIFY_COMMAND and the path as its arguments.
 */
#pragma once

#include "base/error.h"

#define STORE_VERIFY_COMMAND "verify-state"

/**
 * Nobody may write the file meanwhile. Blocks.
 * @retval -EBADMSG          It is damaged.
 * @retval -EPROTONOSUPPORT  A newer version wrote it.
 * @return 0 if it is sound; other errors say nothing about its contents.
 */
int store_verify(const char *path, struct error *error);

/** That process: prints its verdict and exits, with 0 for a sound file. */
_Noreturn void store_verify_main(const char *path);

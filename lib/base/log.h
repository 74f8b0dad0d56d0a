/* The process's log. Any thread may write, but a line costs a system call: never per packet. */
#pragma once

#include "base/error.h"

enum log_level {
	LEVEL_OFF,
	LEVEL_FATAL,
	LEVEL_ERROR,
	LEVEL_WARN,
	LEVEL_NOTICE,
	LEVEL_INFO,
	LEVEL_DEBUG,
};

/** Writes one line, with control characters escaped. */
PRINTF_LIKE(2, 3) void log_at(enum log_level level, const char *format, ...);

#define log_error(...) log_at(LEVEL_ERROR, __VA_ARGS__)
#define log_warn(...) log_at(LEVEL_WARN, __VA_ARGS__)
#define log_notice(...) log_at(LEVEL_NOTICE, __VA_ARGS__)
#define log_info(...) log_at(LEVEL_INFO, __VA_ARGS__)
#define log_debug(...) log_at(LEVEL_DEBUG, __VA_ARGS__)

void log_set_level(enum log_level level);
enum log_level log_get_level(void);
const char *log_level_name(enum log_level level);
/** @return 0, or -EINVAL for an unknown name. */
int log_level_parse(const char *name, enum log_level *level);

/** Appends to @p path from now on, or to standard error if NULL. One thread at a time. */
int log_open(const char *path, struct error *error);

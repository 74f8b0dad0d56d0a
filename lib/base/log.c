#include "base/log.h"

#include <fcntl.h>
#include <stdatomic.h>
#include <stdio.h>
#include <strings.h>
#include <time.h>
#include <unistd.h>

#include "base/strbuf.h"

static const char *const level_names[] = { "off",    "fatal", "error", "warn",
					   "notice", "info",  "debug" };
static _Atomic enum log_level threshold = LEVEL_NOTICE;
static _Atomic int descriptor = STDERR_FILENO;

void log_at(enum log_level level, const char *format, ...)
{
	if (level > threshold)
		return;

	struct strbuf line = { 0 };
	char message[2048], date[32];
	struct timespec now;
	struct tm calendar;
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(message, sizeof(message), format, arguments);
	va_end(arguments);
	clock_gettime(CLOCK_REALTIME, &now);
	strftime(date, sizeof(date), "%FT%T", gmtime_r(&now.tv_sec, &calendar));
	strbuf_printf(&line, "%s.%03ldZ %s: ", date, now.tv_nsec / 1000000, level_names[level]);
	strbuf_add_printable(&line, message);
	strbuf_add_text(&line, "\n");
	/* There is nowhere to report that the log failed. */
	UNUSED ssize_t written = write(descriptor, line.data, line.length);

	strbuf_free(&line);
}

void log_set_level(enum log_level level)
{
	threshold = level;
}

enum log_level log_get_level(void)
{
	return threshold;
}

const char *log_level_name(enum log_level level)
{
	return level_names[level];
}

int log_level_parse(const char *name, enum log_level *level)
{
	if (strcasecmp(name, "warning") == 0)
		name = "warn";
	for (size_t i = 0; i < ARRAY_SIZE(level_names); i++) {
		if (strcasecmp(name, level_names[i]) == 0) {
			*level = (enum log_level)i;
			return 0;
		}
	}
	return -EINVAL;
}

int log_open(const char *path, struct error *error)
{
	int opened = path ? open(path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0640)
			  : fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 3);

	if (opened < 0)
		return error_errno(error, "cannot open the log %s", path ? path : "on stderr");
	if (descriptor == STDERR_FILENO) {
		descriptor = opened;
		return 0;
	}
	/* Keeping the number means that no writer ever holds a closed descriptor. */
	dup3(opened, descriptor, O_CLOEXEC);
	close(opened);
	return 0;
}

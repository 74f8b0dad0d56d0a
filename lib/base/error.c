#include "base/error.h"

#include <stdarg.h>
#include <stdio.h>

#include "base/log.h"
#include "base/strbuf.h"

int error_set(struct error *error, int code, const char *format, ...)
{
	struct error formatted; /* The arguments may include the old text. */
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(formatted.text, sizeof(formatted.text), format, arguments);
	va_end(arguments);
	*error = formatted;
	return code;
}

int error_errno(struct error *error, const char *format, ...)
{
	int cause = errno ? errno : EIO;
	struct error action;
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(action.text, sizeof(action.text), format, arguments);
	va_end(arguments);
	return error_set(error, -cause, "%s: %s", action.text, strerror(cause));
}

void diag_report(struct diag *diag, enum diag_level level, const char *file, unsigned line,
		 const char *format, ...)
{
	static const char *const level_names[] = { "note", "warning", "error" };
	struct strbuf out = { 0 };
	struct error message;
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(message.text, sizeof(message.text), format, arguments);
	va_end(arguments);

	if (file) {
		strbuf_add_printable(&out, file);
		if (line)
			strbuf_printf(&out, ":%u", line);
		strbuf_add_text(&out, ": ");
	}
	strbuf_printf(&out, "%s: ", level_names[level]);
	strbuf_add_printable(&out, message.text);

	if (level == DIAG_WARNING)
		diag->warnings++;
	if (level == DIAG_ERROR && diag->errors++ == 0)
		error_set(&diag->first_error, 0, "%s", strbuf_text(&out));
	if (diag->print)
		diag->print(diag->context, level, strbuf_text(&out));
	strbuf_free(&out);
}

void diag_print_stderr(UNUSED void *context, UNUSED enum diag_level level, const char *line)
{
	fprintf(stderr, "%s\n", line);
}

void diag_print_log(UNUSED void *context, enum diag_level level, const char *line)
{
	static const enum log_level levels[] = { LEVEL_INFO, LEVEL_WARN, LEVEL_ERROR };

	log_at(levels[level], "%s", line);
}

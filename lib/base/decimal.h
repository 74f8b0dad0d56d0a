/* Whole numbers as plain digits: no sign, no blanks. Any thread. */
#pragma once

#include <errno.h>

#include "base/util.h"

static inline bool decimal_is_valid(const char *text)
{
	return *text && !text[strspn(text, "0123456789")];
}

/** @return The value, or -EINVAL if @p text is no number or is over @p most. */
static inline int decimal_parse(const char *text, int most)
{
	int64_t value = decimal_is_valid(text) ? 0 : -EINVAL;

	for (; *text && value >= 0 && value <= most; text++)
		value = value * 10 + (*text - '0');
	return value <= most ? (int)value : -EINVAL;
}

/* Where the readers of one list send what they find. */
#pragma once

#include "base/error.h"
#include "lists/list_stats.h"

#define UNUSABLE_SHOWN 5
#define REFUSED_EXPRESSIONS_SHOWN 20

struct list_report {
	const char *name;
	struct diag *diag;
	struct list_stats *stats;
	size_t unusable, shown, expressions_shown;
};

/** Counts @p text as unusable, and shows the first few. @p line may be 0. */
void list_report_unusable(struct list_report *report, unsigned line, const char *text,
			  const char *cause);
/** The same with an allowance of its own, so that other lines do not crowd these out. */
void list_report_expression(struct list_report *report, unsigned line, const char *text,
			    const char *cause);
/** Reports the error that ends the reading, and returns @p code. */
int list_report_refusal(struct list_report *report, int code, unsigned line, const char *cause);
/** Says how many unusable lines were not shown. */
void list_report_finish(const struct list_report *report);

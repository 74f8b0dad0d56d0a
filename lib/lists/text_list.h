/* The readers of line-based lists. They cut up @p content, and return 0 or a negative errno. */
#pragma once

#include "base/strbuf.h"
#include "lists/domain_pvt.h"
#include "lists/ip_set.h"
#include "lists/list_report.h"

int text_list_read_domains(struct strbuf *content, struct list_draft *draft,
			   struct list_report *report);

/** @p country may be NULL. */
int text_list_read_addresses(struct strbuf *content, const char *country,
			     struct ip_set_builder *builder, struct list_report *report);

/*
 * Reads lists in any supported format, recognised by content. Any thread; blocks.
 *
 * Lines that cannot be used are counted, and the first few go to @p diag as warnings. A list that
 * is refused as a whole goes to @p diag as an error and adds nothing. @p name stands for the file
 * in messages. The functions that return int give 0 or a negative errno.
 */
#pragma once

#include "lists/domain_builder.h"
#include "lists/ip_set.h"

/** Several files may be loaded into one list. */
int domain_list_load_file(struct domain_builder *builder, unsigned list, const char *path,
			  struct diag *diag);
int domain_list_load_bytes(struct domain_builder *builder, unsigned list, const char *name,
			   const void *data, size_t size, struct diag *diag);

/**
 * @param country  If not NULL, lines that name another country are left out.
 * @param stats    May be NULL.
 * @return The set, or NULL if the list is refused.
 */
struct ip_set *ip_list_load_file(const char *path, const char *country, struct list_stats *stats,
				 struct diag *diag);
struct ip_set *ip_list_load_bytes(const char *name, const void *data, size_t size,
				  const char *country, struct list_stats *stats, struct diag *diag);

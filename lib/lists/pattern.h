/*
 * Keywords, wildcards and regular expressions as Hyperscan sees them. A wildcard goes in as one
 * of its literal runs and is confirmed when that is found, which compiles some eighty times faster
 * than the equivalent expression.
 */
#pragma once

#include <hs.h>

#include "dns/protocol.h"
#include "lists/record_store.h"

/** Stands, in the scanned text, for a dot inside a label and for any byte that is not printable. */
#define PATTERN_ODD_BYTE 0x7f

/** Quick, but lets through a few expressions that pattern_check_fully() refuses. */
int pattern_check(const char *expression, struct error *error);
int pattern_check_fully(const char *expression, struct error *error);

/** Compiles the records @p ids into a database that reports a match by its index in @p ids. */
hs_database_t *pattern_compile(const struct record_store *store, const uint32_t *ids, size_t count,
			       struct error *error);

/** Whether the whole wildcard matches @p name, which is dotted text. */
bool pattern_confirm_wildcard(const char *wildcard, const char *name);

/**
 * The whole labels that end a wildcard, as a wire name: it matches only names below them.
 * @return The size, or 0 if there are none or the record is no wildcard.
 */
size_t pattern_ending(const struct record *record, uint8_t name[DNS_NAME_MAX]);

/** See struct domain_hit. */
uint32_t pattern_depth(const struct record *record);
/** See struct domain_value. */
uint32_t pattern_rank(const struct record *record);

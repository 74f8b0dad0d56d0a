/* The tables that define the configuration language, for the parser and for the docs' test. */
#pragma once

#include "base/util.h"

struct parser;

/** How one word is read, and where in a structure its value goes. See config/values.h. */
struct field {
	int (*read)(struct parser *parser, const struct field *field, const char *word, void *to);
	size_t offset;
	uint64_t minimum, maximum;
	uint32_t bits;      /**< For read_bits(). */
	const char *advice; /**< For features that we lack. */
	bool bare;          /**< An option that takes no value. */
	bool lacking;       /**< SmartDNS has it and we do not. */
};

/** A table of options ends with a row without a name, whose `more` may go on with another. */
struct config_option {
	const char *name;
	struct field field;
	char letter;
	const struct config_option *more;
	size_t more_offset; /**< Of the structure that the fields of `more` belong to. */
};

struct directive {
	const char *name, *usage, *help;
	/** Takes the line's words. Without it, the one word is read into the parser by `field`. */
	int (*parse)(struct parser *parser);
	struct field field;
	const struct config_option *options;
	int variant;         /**< Tells apart directives that share `parse`. */
	bool strict_options; /**< To skip an unknown option could do harm, so it is an error. */
};

/** Directives on one subject. */
struct directive_family {
	const struct directive *directives; /**< Ends with a row without a name. */
	/** Optional. Sets the defaults, before any line is read. */
	void (*start)(struct parser *parser);
	/** Optional. Links names and checks the whole, after the families before this one. */
	void (*finish)(struct parser *parser);
};

extern const struct directive_family server_directives, selector_directives, set_directives,
	domain_directives, port_directives, listener_directives, cache_directives, store_directives,
	rule_directives, process_directives, lacking_directives;

/** Ends with NULL. */
extern const struct directive_family *const directive_families[];

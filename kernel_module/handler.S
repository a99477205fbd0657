/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Kbuild takes sources from this folder only. */
#include "../asm/fiq.S"

/** Fillers such as U+3164 are letters, and still show nothing. */
const VISIBLE = /[^\p{White_Space}\p{Default_Ignorable_Code_Point}\p{Cc}]/u;
/** An unmatched U+2069 would end the isolation that a page gives the name. */
const DIRECTION_CONTROLS = /[\u202a-\u202e\u2066-\u2069]/g;

/** The first of a user's names that shows anything. It is never cut, so no character is split. */
export function shownName(...names: (string | undefined)[]): string | undefined {
  return names.find((name) => VISIBLE.test(name ?? ''))?.replace(DIRECTION_CONTROLS, '');
}

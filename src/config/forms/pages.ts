import { languageTagOf } from '../../common/language-tags.js';
import { Refusal } from '../findings.js';
import { filled, list } from './form.js';

export const locales = filled(
  list((entry) => {
    const tag = languageTagOf(entry);
    if (!tag) throw new Refusal('is not a language tag such as de or pt-BR.');
    return tag;
  }),
  'Name a language, such as en.',
);

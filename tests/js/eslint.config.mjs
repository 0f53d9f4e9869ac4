import js from '@eslint/js';
import typescript from 'typescript-eslint';

export default [
  { ignores: ['web/dist'] },
  js.configs.recommended,
  // tsc checks the files for unknown names, and it knows the browser's.
  { rules: { 'no-undef': 'off' } },
  // Tests have no annotations, so tsc leaves them out.
  {
    files: ['*.test.mjs'],
    languageOptions: { globals: { Buffer: false, process: false, URL: false } },
    rules: { 'no-undef': 'error' },
  },
  ...typescript.configs.strictTypeChecked.map((config) => ({ ...config, files: ['**/*.ts'] })),
  {
    files: ['**/*.ts'],
    languageOptions: { parserOptions: { projectService: true } },
    rules: { '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }] },
  },
];

format: jb-book
root: book/intro
parts:
  - caption: The paper
    numbered: 1
    chapters:
      - file: book/paper/question
      - file: book/paper/hazard
      - file: book/paper/truncation
      - file: book/paper/effort
      - file: book/paper/matrix
      - file: book/paper/weighting
      - file: book/paper/simulations
      - file: book/paper/mullet
      - file: book/paper/discussion
  - caption: A second look
    numbered: 1
    chapters:
      - file: book/second_look/maximum
      - file: book/second_look/two_likelihoods
      - file: book/second_look/assumptions
      - file: book/second_look/random_effect
      - file: book/second_look/state_space
      - file: book/second_look/selectivity
      - file: book/second_look/mullet_limits
  - caption: Companion works
    numbered: 1
    chapters:
      - file: book/companions/habitats
      - file: book/companions/catch_curves
      - file: book/companions/weibull
      - file: book/companions/landings
  - caption: Teaching
    numbered: 1
    chapters:
      - file: book/teaching/course
      - file: book/teaching/tagged_fish
      - file: book/teaching/tag_returns
      - file: book/teaching/hazard_ratios
      - file: book/teaching/lengths
      - file: book/teaching/problems
  - caption: Using safr
    chapters:
      - file: book/using/tutorial
      - file: book/using/your_data
      - file: book/using/one_sample
      - file: book/using/evidence_on_m
      - file: book/using/assessed_stock
      - file: book/using/checking
      - file: book/using/reports
      - file: book/using/validation
  - caption: Reference
    chapters:
      - file: book/reference/files
      - file: book/reference/command_line
      - file: book/reference/model
      - file: book/api/index
        sections:
          - file: book/api/data
          - file: book/api/fitting
          - file: book/api/one_sample
          - file: book/api/simulation
          - file: book/api/plots
          - file: book/api/paper
  - caption: Back matter
    chapters:
      - file: book/back/glossary
      - file: book/back/bibliography
